import { basename, relative } from "node:path";
import type { Layer, Mount, State } from "./state.ts";
import {
  DISKS,
  FOREIGN_MAPPING,
  INNER_IMAGE,
  isAtOrBelow,
  OPTIONS,
  PLACES,
  SOURCES,
  sourceIn,
  unitStem,
} from "./world.ts";

const NBD_MAJOR = 43;

/** The lines of each file, by path. */
type Files = Map<string, string[]>;

interface Unit {
  readonly unit: string;
  readonly active: string;
  readonly job?: string;
}

type Entry = ReturnType<typeof parseMountinfo>;
type Device = Layer & { readonly number: string };

/** Reads what the shell function `observe` has printed. */
export function parseState(output: string): State {
  const files: Files = new Map();
  for (const [, path = "", text = ""] of output.matchAll(/^([^:\n]+):(.*)$/gm))
    files.set(path, [...(files.get(path) ?? []), text]);
  const units: Unit[] = JSON.parse(files.get("units")?.[0] ?? "");
  const entries = (files.get("/proc/self/mountinfo") ?? []).map(parseMountinfo);
  const devices = readDevices(files, units);
  const mounts = entries.flatMap((entry) => readMount(entry, entries, devices, files) ?? []);
  const found = (files.get("file") ?? []).map((line) => line.split(" "));
  const matching = (pattern: RegExp): string[] => [...files.keys()].filter((path) => pattern.test(path));
  const processes = (name: string): string[] =>
    matching(/^\/proc\/\d+\/comm$/).flatMap((path) =>
      files.get(path)?.[0] === name ? (path.split("/")[2] ?? []) : [],
    );
  const volatile = mounts.filter(({ source, isSnapshot, isHidden }) => !isHidden && (isSnapshot || source === "tmpfs"));

  return {
    mounts,
    layers: devices,
    fstab: files.get("/etc/fstab") ?? [],
    crypttab: files.get("/etc/crypttab") ?? [],
    keptFiles: matching(/^\/etc\/(stc|systemd)\//).map((path) => `${path}: ${files.get(path)?.at(-1)}`),
    isServerAway: !isActive(units, "smbd.service"),
    services: PLACES.map((place) => ({ place, unit: `needs@${unitStem(place)}.service` })).filter(({ unit }) =>
      isActive(units, unit),
    ),
    volatileFiles: matching(/\/note-/).filter((path) =>
      volatile.some(({ where }) => path.startsWith(`${where}/note-`)),
    ),
    saves: files.get("/work/saves") ?? [],
    savedFiles: matching(/^\/mnt\/.*\/saved$/),
    busy: processes("sleep"),
    written: Object.fromEntries(
      found.flatMap(([, time = "", path = ""]) => (path.endsWith(".img") ? [[basename(path), time]] : [])),
    ),
    unitOptions: matching(/^\/run\/systemd\/transient\/mnt-/).flatMap(
      (path) => files.get(path)?.filter((line) => line.startsWith("Options=")) ?? [],
    ),
    traces: [
      ...matching(/^\/run\/systemd\/transient\//).map((path) => `unit ${basename(path)}`),
      ...processes("node").map((id) => `process ${id}`),
      ...found.flatMap(([type, , path = ""]) => (isTrace(type, path) ? [`file ${path}`] : [])),
    ],
    isSettled:
      units.every(({ job, active }) => !job && !active.endsWith("ing")) &&
      PLACES.every((place) => {
        const isMounted = entries.some(({ where, type }) => where === place && type !== "autofs");
        return isMounted === isActive(units, `${unitStem(place)}.mount`);
      }),
  };
}

function isActive(units: readonly Unit[], name: string): boolean {
  return units.some(({ unit, active }) => unit === name && active === "active");
}

/** Locks, and the folders directly in /run/stc, may stay. */
/** Lock files and the rules for udev are made once for a boot. What those rules match is in /run/stc/udev, and counts. */
function isTrace(type: string | undefined, path: string): boolean {
  return type === "d" ? !/^\/run\/stc(\/[^/]+)?$/.test(path) : !/(\.img|\.lock|-stc-layers\.rules)$/.test(path);
}

function parseMountinfo(line: string) {
  const [head = "", tail = ""] = line.split(" - ");
  const [id = "", parent = "", device = "", root = "", where = "", flags = ""] = head.split(" ");
  const [type = "", , ownOptions = ""] = tail.split(" ");
  const options = [...new Set(`${flags},${ownOptions}`.split(","))].filter((option) => option !== "rw").sort();
  return { id, parent, device, root, where, type, options, peers: /shared:\d+/.exec(head)?.[0] ?? id };
}

function readMount(
  entry: Entry,
  entries: readonly Entry[],
  devices: readonly Device[],
  files: Files,
): Mount | undefined {
  const { id, where, type, options } = entry;
  const isCovered = entries.some((other) => other.parent === id && other.where === where);
  if (!/^\/(mnt|work|run\/stc)\//.test(where) || (type === "autofs" && isCovered)) return undefined;
  const parentOf = (child: Entry): Entry => entries.find((other) => other.id === child.parent) ?? child;
  const isTriggered = parentOf(entry).type === "autofs" && parentOf(entry).where === where;
  const holder = parentOf(isTriggered ? parentOf(entry) : entry);
  const common = {
    id,
    where,
    isHidden: entryAt(where, entries) !== entry,
    propagation: `${holder.peers} ${`${holder.root}/${relative(holder.where, where)}`.replace(/\/+/g, "/")}`,
  };
  const isGenerated = !files.has(`/run/systemd/transient/${unitStem(where)}.mount`);
  if (type === "autofs") return { ...common, ...plannedMount(where, files), automount: "idle", isGenerated };

  const device = devices.find(({ number }) => number === entry.device);
  const bound = SOURCES.find(({ kind, path }) => kind === "bind" && isAtOrBelow(entry.root, path));
  return {
    ...common,
    ...(isTriggered && { automount: "triggered", isGenerated }),
    ...(entry.device.startsWith(`${NBD_MAJOR}:`) && { image: INNER_IMAGE }),
    source: device?.disk ?? bound?.name ?? type,
    root: entry.root.slice(bound?.path.length) || "/",
    options,
    isSnapshot: device?.isSnapshot ?? false,
  };
}

/** Follows a path from the root as the kernel does. */
function entryAt(
  path: string,
  entries: readonly Entry[],
  from = entries.find(({ where }) => where === "/"),
): Entry | undefined {
  const [next] = entries
    .filter(({ parent, where }) => parent === from?.id && isAtOrBelow(path, where))
    .sort((one, other) => one.where.length - other.where.length);
  return next ? entryAt(path, entries, next) : from;
}

/** What an idle automount would mount, by the text of its mount unit and of the services that this requires. */
function plannedMount(where: string, files: Files) {
  const linesOf = (unit: string): string[] =>
    files.get(`/run/systemd/transient/${unit}`) ?? files.get(`/run/systemd/generator/${unit}`) ?? [];
  const withRequired = (unit: string): string[] =>
    linesOf(unit).flatMap((line) => [
      line,
      ...(/^(Requires|BindsTo)=/.test(line) ? (line.match(/stc-\S+\.service/g) ?? []).flatMap(withRequired) : []),
    ]);
  const unit = `${unitStem(where)}.mount`;
  const setting = (name: string): string => linesOf(unit).find((line) => line.startsWith(`${name}=`)) ?? "";
  const text = withRequired(unit).join("\n");
  const options = setting("Options").slice("Options=".length).split(",");
  return {
    source: sourceIn(setting("What")) ?? sourceIn(text) ?? "nothing",
    root: "/",
    options: OPTIONS.filter((option) => options.includes(option)).sort(),
    isSnapshot: text.includes("snapshot"),
  };
}

function readDevices(files: Files, units: readonly Unit[]): Device[] {
  const paths = [...files.keys()];
  const attribute = (device: string, name: string) => files.get(`/sys/block/${device}/${name}`)?.[0];
  const slavesOf = (device: string): string[] => [
    ...paths.flatMap((path) => new RegExp(`^/sys/block/${device}/slaves/([^/]+)/`).exec(path)?.[1] ?? []),
    ...(/(?<=^\/dev\/).+/.exec(attribute(device, "loop/backing_file") ?? "") ?? []),
  ];
  const stackOf = (device: string): string[] => [device, ...slavesOf(device).flatMap(stackOf)];
  const names = paths.flatMap((path) => /^\/sys\/block\/([^/]+)\/(loop\/backing_file|dm\/name)$/.exec(path)?.[1] ?? []);
  const kindOf = (device: string): Layer["kind"] =>
    device.startsWith("loop") ? "loop" : attribute(device, "dm/uuid")?.startsWith("CRYPT-") ? "crypt" : "snapshot";
  const liesOn = (device: string, file: string): boolean =>
    stackOf(device).some((lower) => attribute(lower, "loop/backing_file") === file);
  const diskBelow = (device: string): string | undefined =>
    DISKS.find(({ name, member }) => [name, member].some((file) => liesOn(device, `/work/${file}`)))?.name;
  const holdersOf = (device: string): string[] => names.filter((name) => slavesOf(name).includes(device));
  const isForeign = (device: string): boolean => {
    const name = attribute(device, "dm/name");
    if (name === undefined)
      return DISKS.some(({ path }) => path === `/dev/${device}`) || holdersOf(device).some(isOpenedByCrypttab);
    return name === FOREIGN_MAPPING || isOpenedByCrypttab(device);
  };
  const isOpenedByCrypttab = (device: string): boolean =>
    isActive(units, `systemd-cryptsetup@${attribute(device, "dm/name")?.replaceAll("-", "\\x2d")}.service`);

  return names.map((device) => ({
    number: attribute(device, "dev") ?? "",
    kind: kindOf(device),
    // The store of a snapshot counts for the disk of that snapshot.
    disk: [device, ...holdersOf(device)].map(diskBelow).find(Boolean) ?? "no disk",
    isForeign: isForeign(device),
    isSnapshot: stackOf(device).some((lower) => kindOf(lower) === "snapshot"),
  }));
}
