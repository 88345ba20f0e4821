import fc from "fast-check";
import type { Command, MountTarget, UnmountTarget } from "./command.ts";
import { fstabLines, type Line, mountsOf, type State, shownAt } from "./state.ts";
import { chance, flags, place, type Step, sometimes } from "./step.ts";
import { ADDRESSES, DISKS, OPTIONS, OWN_OPTION, PLACES, PLAIN_SOURCES, SOURCES, type Source } from "./world.ts";

/** What can be added to any command. */
const manner = fc.record({
  dryRun: chance(20),
  twice: chance(25),
  interruptAfter: sometimes(12, fc.integer({ min: 2, max: 20 })),
  /** The KiB that are left free in /run. systemd refuses a reload below 16 MiB. */
  freeInRun: sometimes(8, fc.constantFrom(0, 8000)),
  /** Lets the step run where it meets nothing, or is sure to be refused. */
  anyway: chance(10),
});

type Manner = typeof manner extends fc.Arbitrary<infer Value> ? Value : never;

function stcStep(how: Manner, meets: (state: State) => unknown, command: (state: State) => Command): Step {
  return {
    fits: (state) => how.anyway || Boolean(meets(state)),
    run(sequence) {
      const { interruptAfter, freeInRun } = how;
      const given = command(sequence.state);
      const wrapper = `with_free_in_run ${freeInRun} ${given.wrapper ?? ""}`.trim();
      return sequence.stc(
        { ...given, interruptAfter, ...(freeInRun !== undefined && { wrapper, hasHiddenFault: true }) },
        how,
      );
    },
  };
}

const wishes = fc.record({ ro: chance(15), noexec: chance(25), own: chance(15) });

function optionsFor({ kind }: Source, { ro, noexec, own }: { ro: boolean; noexec: boolean; own: boolean }): string[] {
  const ownOption = OWN_OPTION[kind];
  return [...flags({ ro, noexec }), ...(own && ownOption ? [ownOption] : [])];
}

const SHARE = SOURCES.find(({ kind }) => kind === "share") as Source;

const mount = fc
  .record({
    how: manner,
    where: place,
    chosen: fc.oneof(
      { weight: 8, arbitrary: fc.constantFrom(...SOURCES) },
      { weight: 1, arbitrary: fc.constant(SHARE) },
    ),
    /** Names the source that the place shows, if there is one. */
    keepsSource: chance(30),
    wishes,
    replace: chance(50),
    persist: chance(25),
    automount: chance(20),
    tree: chance(40),
    address: fc.constantFrom(...ADDRESSES),
    protection: sometimes(25, fc.constantFrom("read-only" as const, "ephemeral" as const)),
    fault: sometimes(40, fc.constantFrom("option", "option", "option", "key", "key", "fstab", "fstab", "source")),
  })
  .map(({ how, where, chosen, keepsSource, wishes, replace, automount, fault, ...rest }) => {
    const meets = (state: State) => (shownAt(state, where) ? replace || (rest.persist && keepsSource) : !replace);
    return stcStep(how, meets, (state) => {
      const shown = shownAt(state, where);
      const source = SOURCES.find(({ name }) => keepsSource && name === shown?.source) ?? chosen;
      // Where fstab has a line, most replacements are refused without --persist.
      const persist = rest.persist || (replace && !keepsSource && linesOf(state).some((line) => line.where === where));
      const protection = source.kind === "disk" && !persist ? rest.protection : undefined;
      const options = optionsFor(source, { ...wishes, ro: wishes.ro && !protection });
      // An automount is armed untried unless it takes a mount's place or is kept, and a bind ignores any option.
      const isTried = !automount || persist || (replace && shown !== undefined);
      const hasBadOption = fault === "option" && isTried && source.kind !== "bind";
      const isShare = source.kind === "share";
      const needsKey = source.isEncrypted || isShare;
      // A wrong password is stored untried for an automount whose server is away.
      const hasWrongKey = fault === "key" && needsKey && !(isShare && state.isServerAway);
      const isMissing = fault === "source" && isTried && source.kind !== "tmpfs";
      const isTree = rest.tree && source.kind === "disk" && !automount && !replace && !persist;
      const given = [...flags({ bind: source.kind === "bind" }), ...options, ...flags({ typo: hasBadOption })];
      const words = [
        "stc-mount",
        ...flags({ "--replace": replace, "--persist": persist, "-A": automount, [`--${protection}`]: protection }),
        ...flags({ [`--key-file=/work/${hasWrongKey ? "wrong-key" : "key"}`]: needsKey }),
        ...flags({ "--tree": isTree, [`--member=/work/${source.member}`]: source.member }),
        ...flags({ [`-o ${given}`]: given.length > 0, "-t tmpfs": source.kind === "tmpfs" }),
        isMissing ? "/work/missing" : isShare ? rest.address : source.path,
        where,
      ];
      const name = isMissing ? "missing" : source.name;
      return {
        words,
        targets: [{ kind: "mount", where, source: name, options, protection, automount, replace, persist }],
        wrapper: fault === "fstab" && persist ? "with_immutable_fstab" : undefined,
        hasHiddenFault: hasBadOption || hasWrongKey || (isShare && state.isServerAway),
      };
    });
  });

const run = fc
  .record({
    how: manner,
    where: place,
    chosen: fc.constantFrom(...SOURCES),
    keepsSource: chance(50),
    address: fc.constantFrom(...ADDRESSES),
    protection: sometimes(25, fc.constantFrom("read-only" as const, "ephemeral" as const)),
    hasWrongKey: chance(15),
  })
  .map(({ how, where, chosen, keepsSource, address, hasWrongKey, ...rest }) =>
    stcStep(
      how,
      (state) => keepsSource || !shownAt(state, where),
      (state) => {
        const source = SOURCES.find(({ name }) => keepsSource && name === shownAt(state, where)?.source) ?? chosen;
        const protection = source.kind === "disk" ? rest.protection : undefined;
        const isShare = source.kind === "share";
        const words = [
          "stc run",
          ...flags({ [`--${protection}`]: protection, [`--member=/work/${source.member}`]: source.member }),
          ...flags({ [`--key-file=/work/${hasWrongKey ? "wrong-key" : "key"}`]: source.isEncrypted || isShare }),
          ...flags({ "-o bind": source.kind === "bind", "-t tmpfs": source.kind === "tmpfs" }),
          isShare ? address : source.path,
          where,
        ];
        return {
          words,
          targets: [],
          runsIn: { kind: "mount", where, source: source.name, options: [], protection },
          hasHiddenFault: hasWrongKey || (isShare && state.isServerAway),
        };
      },
    ),
  );

const unmountName = fc.oneof(
  { weight: 8, arbitrary: place.map((where) => ({ word: where, where })) },
  { weight: 4, arbitrary: fc.constantFrom(...DISKS).map(({ path, name }) => ({ word: path, source: name })) },
  { weight: 1, arbitrary: fc.constantFrom(...ADDRESSES).map((word) => ({ word, source: "cifs" })) },
);

const unmount = fc
  .record({
    how: manner,
    first: unmountName,
    second: sometimes(25, unmountName),
    recursive: chance(30),
    forget: chance(35),
    isFstabImmutable: chance(25),
  })
  .map(({ how, first, second, recursive, forget, isFstabImmutable }) => {
    const names = second && second.word !== first.word ? [first, second] : [first];
    const targets: UnmountTarget[] = names.map((name) => ({ kind: "unmount", ...name, recursive, forget }));
    const meets = (state: State) =>
      targets.every(({ where, source }) => {
        const isNamed = (one: { where: string; source?: string }) => one.where === where || one.source === source;
        return (forget ? fstabLines(state).filter((line) => line.source) : state.mounts).some(isNamed);
      });
    return stcStep(how, meets, () => ({
      words: ["stc-umount", ...flags({ "-R": recursive, "--forget": forget }), ...names.map(({ word }) => word)],
      targets,
      wrapper: forget && isFstabImmutable ? "with_immutable_fstab" : undefined,
    }));
  });

function lineTarget({ where, source = "", options }: Line, state: State, replace: boolean): MountTarget {
  // Without --replace, --all leaves a mount of the line's source as it is, whatever its options.
  const staysAsItIs = !replace && mountsOf(state, source).some((mount) => mount.where === where);
  return {
    ...{ kind: "mount", where, source, replace, isLine: true, isOptional: options.includes("nofail") },
    options: staysAsItIs ? [] : options.filter((option) => OPTIONS.includes(option)),
    automount: !staysAsItIs && options.includes("x-systemd.automount"),
  };
}

const linesOf = (state: State): Line[] => fstabLines(state).filter(({ where }) => PLACES.includes(where));

function mountAll(how: Manner, replace: boolean): Step {
  return stcStep(
    how,
    (state) => linesOf(state).length > 0,
    (state) => ({
      words: ["stc-mount", "--all", ...flags({ "--replace": replace })],
      targets: linesOf(state).map((line) => lineTarget(line, state, replace)),
      hasHiddenFault: linesOf(state).some(({ options }) => options.includes("typo")) || state.isServerAway,
    }),
  );
}

const all = fc.tuple(manner, chance(40)).map(([how, replace]) => mountAll(how, replace));

/** An administrator writes a line, and then has either systemd or stc-mount --all --replace read it. */
const editFstab = fc
  .record({
    how: manner,
    where: place,
    chosen: fc.constantFrom(...PLAIN_SOURCES),
    keepsSource: chance(50),
    wishes,
    automount: chance(15),
    nofail: chance(30),
    typo: chance(20),
    applies: chance(70),
  })
  .map(
    ({ how, where, chosen, keepsSource, wishes, automount, nofail, typo, applies }): Step => ({
      fits: (state) => how.anyway || shownAt(state, where) !== undefined,
      async run(sequence) {
        const shown = shownAt(sequence.state, where)?.source;
        const source = PLAIN_SOURCES.find(({ name }) => keepsSource && name === shown) ?? chosen;
        const options = [
          ...flags({ bind: source.kind === "bind", loop: source.path.endsWith(".img") }),
          ...optionsFor(source, wishes),
          ...flags({ "x-systemd.automount": automount, nofail, typo: typo && !automount && source.kind !== "bind" }),
        ];
        const type = { disk: "ext4", tmpfs: "tmpfs", bind: "none" }[source.kind];
        await sequence.other(`set_fstab_line '${source.path} ${where} ${type} ${options.join() || "defaults"} 0 0'`);
        await (applies ? mountAll(how, true).run(sequence) : sequence.other("systemctl daemon-reload"));
      },
    }),
  );

/** A new command needs one generator and its row here. Many steps do not fit, so a weight is not a share. */
export const STC_STEPS = [
  { weight: 36, arbitrary: mount },
  { weight: 22, arbitrary: unmount },
  { weight: 7, arbitrary: run },
  { weight: 3, arbitrary: all },
  { weight: 4, arbitrary: editFstab },
];
