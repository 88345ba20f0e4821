import { StcError } from "../../error.ts";
import { isLayerName } from "../../plan/layer.ts";
import type { Attachments } from "../../probe/attachments.ts";
import type { BlockDevice } from "../../probe/block-device.ts";
import { resolvePath } from "../../probe/resolve-path.ts";
import { devicesAbove } from "../../probe/stack.ts";
import { isUnitName, unescapePath, unitsAt } from "../../unit/name.ts";
import { loadItems } from "../items/load.ts";
import { surveyItems } from "../items/survey.ts";
import { unitOfDevice } from "../layers/footing.ts";
import { look, type Session } from "../session.ts";
import { resolveTarget } from "../target.ts";

/** What a name that was given to an inspecting command stands for. */
export interface Subject {
  readonly name: string;
  readonly places: readonly string[];
  /** The uppermost devices that it names, if nothing is mounted from them. */
  readonly devices: readonly BlockDevice[];
  /** The units to start from. Not all of them need exist. */
  readonly units: readonly string[];
}

export const STORAGE_PATTERNS = [
  "*.mount",
  "*.automount",
  "stc-*.service",
  "systemd-fsck*",
  "systemd-cryptsetup@*",
  "systemd-veritysetup@*",
  "lvm-activate-*",
];

export function isStorageUnit(name: string): boolean {
  return (
    /\.(mount|automount|device)$|^(systemd-(fsck-|cryptsetup@|veritysetup@)|lvm-activate-)/.test(name) ||
    isLayerName(name)
  );
}

/** Takes what stc-umount takes, or the name of an item or a unit. */
export async function findSubject(session: Session, name: string, config: string | undefined): Promise<Subject> {
  const seen = look(session);
  const isPlace = seen.table.has(resolvePath(name, seen.table));
  if (!isPlace && isUnitName(name)) return unitSubject(session, name, config);
  const graph = !isPlace && /^\w+$/.test(name) ? loadItems(session, config) : undefined;
  const item = graph?.byId.get(name);
  if (item?.type === "Filesystem") return subjectOf(session, name, [resolvePath(item.where, seen.table)], [], seen);
  if (graph && item) {
    const { device, lower = [] } =
      (await surveyItems(session, graph, graph.closure([item], "dependencies"))).get(item) ?? {};
    const devices = devicesAbove(device ? [device] : lower);
    return subjectOf(
      session,
      name,
      seen.ofDevices(devices).map(({ where }) => where),
      devices,
      seen,
    );
  }
  // A unit that has failed or never run has no mount, and often no directory either.
  const path = resolvePath(name, seen.table);
  if (seen.configuredAt(path)) return subjectOf(session, name, [path], [], seen);
  const { places: visible, hidden = [], devices, directory } = await resolveTarget(session, name, seen);
  const places = [...visible, ...hidden.map(({ where }) => where).filter((where) => !seen.table.has(where))];
  if (directory !== undefined && places.length === 0)
    throw new StcError(`it is no mount point: it lies on ${seen.table.holding(directory)}`);
  return subjectOf(session, name, places, devices, seen);
}

async function unitSubject(session: Session, name: string, config: string | undefined): Promise<Subject> {
  const { manager } = session;
  if (!isStorageUnit(name)) throw new StcError("it is not a storage unit", { remedy: "Use systemctl." });
  if (name.endsWith(".device"))
    return { ...(await findSubject(session, unescapePath(name.slice(0, -".device".length)), config)), name };
  const [state] = await manager.listUnitsByNames([name]);
  if (state?.load !== "loaded") throw new StcError("there is no such unit");
  if (name.endsWith(".service")) return { name, places: [], devices: [], units: [name] };
  const where = await manager.mountPointOf(name);
  return subjectOf(session, name, [where], [], look(session));
}

function subjectOf(
  session: Session,
  name: string,
  found: readonly string[],
  all: readonly BlockDevice[],
  seen: Attachments,
): Subject {
  const places = [...new Set(found)];
  const devices =
    places.length > 0
      ? []
      : all.filter((device) => devicesAbove([device]).length === 1 && seen.ofDevices([device]).length === 0);
  const units = [
    ...places.flatMap((where) => unitsAt(where).reverse()),
    ...devices.map((device) => unitOfDevice(device, session)),
  ];
  return { name, places, devices, units };
}
