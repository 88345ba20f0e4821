import { requireProgram } from "../../base/run.ts";
import { hexDigits } from "../../probe/mapping.ts";
import type { Source } from "../../probe/source.ts";
import { commandSetting } from "../../systemd/unit/setting.ts";
import { deviceLayer, deviceLayerName, originalOfLayer, originalSetting } from "../layer-unit.ts";
import type { LayerBuilder, Opened } from "../opened.ts";
import { requiredBy } from "../opened.ts";
import { digest, temporaryName } from "../snapshot-store.ts";
import type { DiskCount } from "./arrays.ts";
import { examineMember, isRunningArray, isShort, parseExamination } from "./arrays.ts";
import { arrayPath, awaitAndStop, mdadmUuid, openRaid, shortage, startArray } from "./open.ts";

/** Opens the array that a device is a member of. */
export async function openFromMember(builder: LayerBuilder, below: Opened, degraded: boolean): Promise<Opened> {
  const { members } = builder;
  const { source } = below;
  const { uuid: spelled = "", label } = source.signature ?? {};
  const uuid = hexDigits(spelled);
  const withFormerPaths = (array: Opened): Opened => {
    const formerUuid = originalOfLayer(array.requires[0] ?? "", builder.context.host.scope) ?? uuid;
    return { ...array, source: { ...array.source, formerPaths: pathsOfArray(formerUuid, label) } };
  };
  if (!members?.isExclusive)
    return withFormerPaths(await openRaid(builder, { uuid }, below.requires, degraded, source));

  requireProgram("mdadm");
  const examination = await examineMember(source);
  const size = parseExamination(examination)?.wanted ?? 1;
  // A snapshot of one half of a mirror shows all its data, and leaves the other half in step.
  const isEnough = size === 1 || (source.throwAway === true && /^ *Raid Level : raid1$/m.test(examination));
  const belongs = ({ signature }: Source): boolean => signature?.uuid === spelled;
  const wanted = { type: "linux_raid_member", count: isEnough ? 0 : size - 1, belongs };
  const others = isEnough && !members.areNamed ? [] : await members.find(below, wanted);
  const allowMissing = (count: DiskCount): Promise<void> =>
    members.allowMissing(shortage(label ?? spelled, count), below, { ...wanted, count: count.wanted - count.present });

  const sources = others.map((other) => other.source);
  if (!source.throwAway) {
    const requires = requiredBy([below, ...others]);
    return withFormerPaths(
      await openRaid(builder, { uuid }, requires, degraded, source, { others: sources, allowMissing }),
    );
  }
  const running = source.device?.holders.find(isRunningArray);
  if (running) return withFormerPaths(await builder.useDevice(running, below.requires));
  const count = parseExamination([examination, ...(await Promise.all(sources.map(examineMember)))].join("\n"));
  if (!isEnough && isShort(count)) await allowMissing(count);
  return withFormerPaths(await assembleSnapshots(builder, [below, ...others], uuid));
}

/** The array gets a new UUID, so that it can run beside its original. */
function assembleSnapshots(builder: LayerBuilder, members: readonly Opened[], original: string): Promise<Opened> {
  const paths = members.map(({ source }) => source.what).sort();
  const [name, uuid] = [temporaryName(paths.join(" ")), digest(paths.join(" "))];
  const flags = ["--config=none", "--update=uuid", `--uuid=${mdadmUuid(uuid)}`, "--force", "--run"];
  const unit = deviceLayer(
    deviceLayerName("raid", uuid),
    `RAID array ${name}`,
    { paths, requires: requiredBy(members) },
    [
      originalSetting(original),
      // After a power cut md would rewrite the parity or the second half of the whole array, and so fill the stores.
      commandSetting("ExecStart", [
        "mdadm",
        "--assemble",
        `/dev/md/${name}`,
        ...flags,
        ...(paths.length > 1 ? ["--readonly"] : []),
        ...paths,
      ]),
      ...awaitAndStop(uuid),
      ...(paths.length > 1
        ? [commandSetting("ExecStart", ["sh", "-c", WRITABLE_WITHOUT_RESYNC, "sh", arrayPath(uuid)])]
        : []),
    ],
  );
  return startArray(builder, unit, uuid, members[0]?.source);
}

/** RAID 0 has no resync to freeze. Argument: the array. */
const WRITABLE_WITHOUT_RESYNC = [
  'action=/sys/class/block/$(basename "$(realpath "$1")")/md/sync_action',
  '[ ! -e "$action" ] || echo frozen >"$action"',
  'exec mdadm --readwrite "$1"',
].join("; ");

/** `name` is HOST:NAME, as the members have it. */
function pathsOfArray(uuid: string, name: string | undefined): string[] {
  const short = name?.replace(/^[^:]*:/, "");
  const byName = name === undefined ? [] : [`/dev/md/${name}`, `/dev/md/${short}`, `/dev/disk/by-id/md-name-${name}`];
  return [arrayPath(uuid), ...byName, ...(/^\d+$/.test(short ?? "") ? [`/dev/md${short}`] : [])];
}
