import { StcError } from "../../error.ts";
import { arrayPath, raidLayer } from "../../plan/raid.ts";
import { BlockDevice } from "../../probe/block-device.ts";
import { statPath } from "../../probe/files.ts";
import { type ArrayName, type DiskCount, isShort, type RaidArray, surveyArray } from "../../probe/raid.ts";
import { signaturesOf } from "../../probe/signature.ts";
import { requireProgram } from "../../run.ts";
import { runOnManager } from "../submit.ts";
import { type Footing, lastingPath, layersUnder } from "./footing.ts";
import type { Scaffold } from "./scaffold.ts";

/** Assembles an array, or finds it running. `below` are the units that it must wait for. */
export async function openRaid(
  scaffold: Scaffold,
  wanted: ArrayName,
  below: readonly string[],
  degraded: boolean,
): Promise<Footing> {
  const { session } = scaffold;
  await scaffold.settle();
  const all = BlockDevice.all();
  const { array, count } = await surveyArray(wanted, await signaturesOf(all), () => signaturesOf(all, true));
  if (array?.device && !scaffold.hasRaised(below)) return scaffold.standOn(array.device, below);
  requireProgram("mdadm");
  if (!array && session.dryRun && scaffold.hasRaised(below)) {
    return {
      source: { kind: "planned", what: wanted.uuid ? arrayPath(wanted.uuid) : `/dev/md/${wanted.name}` },
      requires: below,
    };
  }
  if (!array?.members.length) throw new StcError("no disk of the array is here");

  if (!array.device) {
    if (!session.dryRun) scaffold.requireRoot();
    if (isShort(count)) refuseIncomplete(scaffold, array, count, degraded);
    // udev has put the members into an array that does not run. That holds no data, only the disks.
    if (!session.dryRun) for (const { node } of array.inactive) await runOnManager(session, ["mdadm", "--stop", node]);
  }
  const requires = [...new Set([...below, ...array.members.flatMap((member) => layersUnder(member, session))])];
  const base = { paths: array.members.map(lastingPath), requires };
  const unit = raidLayer(base, { uuid: array.uuid, name: freeName(array), degraded });
  return scaffold.raiseDevice(unit, arrayPath(array.uuid), async () => BlockDevice.byPath(arrayPath(array.uuid)));
}

function refuseIncomplete({ session }: Scaffold, array: RaidArray, count: DiskCount, degraded: boolean): void {
  const text = `the array ${array.name ?? array.uuid} has only ${count.present} of its ${count.wanted} disks`;
  if (degraded) {
    session.report.warn(`${text}, and starts degraded`);
    return;
  }
  throw new StcError(text, {
    details: array.members.map(({ path }) => `here: ${path}`),
    remedy: "Plug in the rest, or start it without them with --degraded.",
  });
}

/** The array's own name, unless another array of this machine has that. */
function freeName({ name = "", uuid, inactive, device }: RaidArray): string {
  const own = name.replace(/^[^:]*:/, "");
  const holder = BlockDevice.byPath(/^\d+$/.test(own) ? `/dev/md${own}` : `/dev/md/${own}`);
  const taken =
    holder && statPath(`${holder.sysPath}/md`) && ![device, ...inactive].some((md) => md?.name === holder.name);
  return /^\w[\w.-]*$/.test(own) && !taken ? own : `stc_${uuid.slice(0, 8)}`;
}
