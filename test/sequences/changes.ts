import { namesLine, namesPlace, type Target } from "./command.ts";
import { describeMount, fstabLines, type Layer, type Line, type Mount, type State } from "./state.ts";
import { DISKS, isAtOrBelow } from "./world.ts";

type Fact = { readonly text: string } & (
  | { readonly kind: "mount"; readonly mount: Mount }
  | { readonly kind: "layer"; readonly layer: Layer }
  | { readonly kind: "fstab"; readonly line: Line }
  | { readonly kind: "file" | "visibility" | "service"; readonly path: string }
  | { readonly kind: "crypttab" | "kept" | "process" }
);

/** A fact that holds in only one of two states. */
export type Change = Fact & { readonly sign: "-" | "+" };

/** A mount that was put back, and an automount that was triggered or has expired, are no change. */
export function changesBetween(before: State, after: State): Change[] {
  const [removed, added] = [factsOf(before, after), [] as Fact[]];
  for (const fact of factsOf(after, before)) {
    const alike = removed.filter(({ text }) => text === fact.text);
    // A disk can have two loop devices, of which only one is stc's.
    const match = alike.find((one) => isForeignLayer(one) === isForeignLayer(fact)) ?? alike[0];
    if (match) removed.splice(removed.indexOf(match), 1);
    else added.push(fact);
  }
  return [
    ...removed.map((fact) => ({ ...fact, sign: "-" as const })),
    ...added.map((fact) => ({ ...fact, sign: "+" as const })),
  ];
}

/** Whether reaching a target accounts for a change. */
export function isPartOf(target: Target, change: Change, before: State, after: State): boolean {
  const mounts = [...before.mounts, ...after.mounts];
  const mayRemove = target.kind === "unmount" || target.replace === true;
  const named = mounts.filter(({ where }) => namesPlace(target, before, where));
  // systemd starts fstab's mounts above a mount point before it mounts there.
  const required = after.mounts.filter(
    ({ where }) =>
      target.kind === "mount" &&
      isAtOrBelow(target.where, where) &&
      fstabLines(before).some((line) => line.where === where) &&
      !before.mounts.some((mount) => mount.where === where),
  );
  const withCopies = (some: readonly Mount[]): Mount[] =>
    mounts.filter(({ propagation }) => some.some((mount) => mount.propagation === propagation));
  const touched = withCopies([...named, ...required]);

  switch (change.kind) {
    case "mount":
      return touched.includes(change.mount) && (change.sign === "-" ? mayRemove : target.kind === "mount");
    case "file":
    case "visibility":
      return touched.some(({ where }) => isAtOrBelow(change.path, where));
    case "layer": {
      const isUsed = [target, ...touched].some(({ source }) => source === change.layer.disk);
      // A mapping that crypttab's unit has opened, and its loop device, may come and go with the mount that requires it.
      const isImage = DISKS.some(({ name, path }) => name === change.layer.disk && !path.startsWith("/dev/"));
      const isInCrypttab = before.crypttab.length > 0 && (change.layer.kind === "crypt" || isImage);
      return isUsed && (!change.layer.isForeign || change.sign === "+" || isInCrypttab);
    }
    case "service": {
      // A service goes on running after umount(8), so the place that it requires may have no mount.
      const places = [target.where ?? [], touched.map(({ where }) => where)].flat();
      return target.kind === "unmount" && change.sign === "-" && places.some((one) => isAtOrBelow(change.path, one));
    }
    case "fstab":
      return namesLine(target, before, change.line);
    case "crypttab":
    case "kept":
      return Boolean(target.kind === "mount" ? target.persist : target.forget && change.sign === "-");
    case "process":
      return false;
  }
}

function isForeignLayer(fact: Fact): boolean {
  return fact.kind === "layer" && fact.layer.isForeign;
}

function factsOf(state: State, other: State): Fact[] {
  const isArmedInBoth = (disk: string): boolean =>
    [state, other].every(({ mounts }) => mounts.some(({ source, automount }) => automount && source === disk));
  return [
    ...state.mounts.map((mount) => ({ kind: "mount" as const, mount, text: mountText(mount, other) })),
    ...state.mounts
      .filter(({ isHidden }) => isHidden)
      .map(({ where }) => ({ kind: "visibility" as const, path: where, text: `a mount at ${where} is hidden` })),
    ...state.volatileFiles.map((path) => ({ kind: "file" as const, path, text: `file ${path}` })),
    ...state.layers
      .filter(({ disk }) => !isArmedInBoth(disk))
      .map((layer) => ({ kind: "layer" as const, layer, text: describeLayer(layer) })),
    ...fstabLines(state).map((line) => ({ kind: "fstab" as const, line, text: `fstab: ${line.text}` })),
    ...state.crypttab.map((line) => ({ kind: "crypttab" as const, text: `crypttab: ${line}` })),
    ...state.keptFiles.map((text) => ({ kind: "kept" as const, text })),
    ...state.services.map(({ unit, place }) => ({ kind: "service" as const, path: place, text: `${unit} runs` })),
    ...state.busy.map((id) => ({ kind: "process" as const, text: `process ${id} runs` })),
  ];
}

export function describeLayer({ kind, disk }: Layer): string {
  return `${kind} device of ${disk}`;
}

/** Leaves out what cannot be compared with the automount that the other state has at that place. */
function mountText(mount: Mount, other: State): string {
  const twin = other.mounts.find(({ where, automount }) => automount && where === mount.where);
  const idle = mount.automount && twin ? [mount, twin].filter(({ automount }) => automount === "idle") : [];
  if (idle.some(({ isGenerated }) => isGenerated)) return `${mount.where}: an automount`;
  return `${mount.where}: ${describeMount(idle.length === 1 ? { ...mount, options: [] } : mount)}`;
}
