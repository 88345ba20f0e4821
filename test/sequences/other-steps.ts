import fc from "fast-check";
import { fstabLines, type Mount, mountsOf, type State, shownAt } from "./state.ts";
import { chance, place, type Step } from "./step.ts";
import { DISKS, FOREIGN_MAPPING, INNER_IMAGE, PLAIN_SOURCES, unitStem } from "./world.ts";

// What administrators and their other tools do between the commands of stc.

function toolStep(script: string, fits: (state: State) => unknown): Step {
  return { fits: (state) => Boolean(fits(state)), run: (sequence) => sequence.other(script) };
}

/** A step for a place that shows a mount. */
function onMount(script: (where: string) => string, suits = (_mount: Mount, _state: State): unknown => true) {
  return place.map((where) =>
    toolStep(script(where), (state) => {
      const mount = shownAt(state, where);
      return mount && suits(mount, state);
    }),
  );
}

const isMounted = ({ automount }: Mount): boolean => automount !== "idle";

const mount = fc
  .tuple(place, fc.constantFrom(...PLAIN_SOURCES), chance(15))
  .map(([where, { kind, path, name }, mayCover]) => {
    const how = { disk: "", bind: "--bind ", tmpfs: "-t tmpfs " }[kind];
    return toolStep(`mount --mkdir ${how}${path} ${where}`, (state) => {
      const shown = shownAt(state, where);
      // A mount on top of a bind would propagate to the bind's source, and cover that too.
      const isCoverable = mayCover && shown?.source !== "folder" && shown?.root === "/" && !shown.automount;
      return (!shown || isCoverable) && !mountsOf(state, name).some(({ isSnapshot }) => isSnapshot);
    });
  });

const bindSubfolder = fc.constant(
  toolStep("mkdir -p /mnt/a/sub && mount --bind /mnt/a/sub /mnt/b", (state) => {
    const shown = shownAt(state, "/mnt/a");
    return shown && !shown.automount && !shownAt(state, "/mnt/b");
  }),
);

const remount = fc
  .constantFrom("ro", "noexec", "bind,ro", "rw,exec")
  .chain((options) => onMount((where) => `mount -o remount,${options} ${where}`, isMounted));

const writeFile = fc.tuple(place, fc.nat(9)).map(
  ([where, number]): Step => ({
    fits(state) {
      const shown = shownAt(state, where);
      return shown !== undefined && (shown.source === "tmpfs" || shown.isSnapshot || !isMounted(shown));
    },
    run: (sequence) => sequence.access(`echo text >${where}/note-${number} && sync -f ${where}`),
  }),
);

const openVolume = toolStep(
  `cryptsetup open -d /work/key /dev/loop44 ${FOREIGN_MAPPING}`,
  (state) =>
    state.layers.every(({ disk, kind }) => disk !== "vault.img" || kind === "loop") &&
    mountsOf(state, "vault.img").length === 0,
);

const startService = onMount(
  (where) => `systemctl start needs@${unitStem(where)}`,
  ({ where }, { services }) => services.every(({ place }) => place !== where),
);

const mountInnerImage = toolStep(`cp /work/inner.qcow2 ${INNER_IMAGE} && stc-mount ${INNER_IMAGE} /mnt/b`, (state) => {
  const shown = shownAt(state, "/mnt/a");
  const isFree = !state.mounts.some(({ where }) => where === "/mnt/b");
  return isFree && shown && !shown.automount && !shown.isSnapshot && DISKS.some(({ name }) => name === shown.source);
});

const keepBusy = fc
  .constantFrom("directory", "socket", "mapping")
  .chain((how) => onMount((where) => `keep_busy ${where} ${how}`));

/** Each access to a share that is mounted would wait for the server, and reading the state is one. */
const stopServer = toolStep("systemctl stop smbd", (state) => {
  const isInUse = mountsOf(state, "cifs").length > 0 || fstabLines(state).some(({ source }) => source === "cifs");
  return isInUse && !state.isServerAway && !mountsOf(state, "cifs").some(isMounted);
});

const startServer = toolStep("start_sequence_server", ({ isServerAway }) => isServerAway);

export const OTHER_STEPS = [
  { weight: 12, arbitrary: fc.constant(stopServer) },
  { weight: 2, arbitrary: fc.constant(startServer) },
  { weight: 5, arbitrary: mount },
  { weight: 3, arbitrary: bindSubfolder },
  { weight: 2, arbitrary: onMount((where) => `umount ${where}`, isMounted) },
  { weight: 4, arbitrary: remount },
  { weight: 14, arbitrary: writeFile },
  { weight: 1, arbitrary: fc.constant(openVolume) },
  { weight: 5, arbitrary: startService },
  { weight: 4, arbitrary: keepBusy },
  { weight: 8, arbitrary: fc.constant(mountInnerImage) },
  { weight: 2, arbitrary: fc.constant(toolStep("end_busy_processes", ({ busy }) => busy.length)) },
  { weight: 1, arbitrary: fc.constant(toolStep("systemctl daemon-reload", ({ mounts }) => mounts.length)) },
];
