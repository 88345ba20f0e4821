import type { Obstacle } from "../../base/obstacle.ts";
import { runProgram } from "../../base/run.ts";
import { shellWord } from "../../base/shell-word.ts";
import { BlockDevice } from "../../probe/block-device.ts";
import { attempt, statPath } from "../../probe/files.ts";
import { splitMapping } from "./names.ts";
import { onlyDevices } from "./report.ts";

// stc activates a volume with flags that overrule the machine's configuration. The boot has only that configuration.

type Row = Readonly<Record<string, string | undefined>>;

/** Asks LVM, as the boot would run it. The boot activates a group only once all of its disks are there. */
export async function volumeAtBoot(
  device: BlockDevice,
  mapping: string,
): Promise<{ obstacles: Obstacle[]; further: BlockDevice[] }> {
  // The hidden volumes of a pool or a mirror come with the one that is built from them.
  if (
    !/^LVM-\w{64}$/.test(device.attribute("dm/uuid") ?? "") ||
    /_(r|m|t|c)(image|meta|data|log|orig)(_\d+)?$/.test(mapping)
  )
    return { obstacles: [], further: [] };
  const [group, name] = splitMapping(mapping);
  const volume = `${group}/${name}`;
  const [report, list] = await Promise.all([
    readReport(group),
    runProgram(["lvm", "lvmconfig", "activation/auto_activation_volume_list", "activation/volume_list"]),
  ]);
  const row = report.lv.find(({ lv_name }) => lv_name === name);
  const further = report.pv.flatMap(({ pv_name = "" }) => BlockDevice.byPath(pv_name) ?? []);
  const one = (cause: string, remedy: string): { obstacles: Obstacle[]; further: BlockDevice[] } => ({
    obstacles: [{ cause, remedy }],
    further,
  });
  if (!row || report.pv.some(({ pv_missing }) => pv_missing === "1")) {
    const hasDevicesFile = (
      await runProgram(["lvm", "lvmconfig", "--typeconfig=full", "devices/use_devicesfile"])
    ).stdout
      .trim()
      .endsWith("=1");
    if (hasDevicesFile && statPath("/etc/lvm/devices/system.devices"))
      return one(
        `LVM's devices file lacks a disk of the group ${group}, so the boot would not activate it`,
        `Add its disks with: lvm vgimportdevices ${shellWord(group)}`,
      );
    return one(
      `LVM does not find every disk of the group ${group}, so the boot would not activate it`,
      "Plug the disks in, or let them pass the filter in /etc/lvm/lvm.conf.",
    );
  }
  if (row.lv_skip_activation === "1")
    return one(
      `LVM skips the volume ${volume} at boot, as it does a thin snapshot`,
      `Change that with: lvchange --setactivationskip n ${shellWord(volume)}`,
    );
  if (report.vg[0]?.vg_autoactivation === "0")
    return one(
      `the group ${group} is not activated at boot`,
      `Change that with: vgchange --setautoactivation y ${shellWord(group)}`,
    );
  if (row.lv_autoactivation === "0")
    return one(
      `the volume ${volume} is not activated at boot`,
      `Change that with: lvchange --setautoactivation y ${shellWord(volume)}`,
    );
  const names = [group, volume, "@*", ...`${row.lv_tags},${report.vg[0]?.vg_tags}`.split(",").map((tag) => `@${tag}`)];
  const [key] = [...list.stdout.matchAll(/^(\w+)=(.*)$/gm)].flatMap(([, name = "", value = ""]) =>
    names.some((one) => value.includes(`"${one}"`)) ? [] : name,
  );
  return key
    ? one(
        `LVM's ${key} leaves out ${volume}, so the boot would not activate it`,
        `Add "${volume}" to activation/${key} in /etc/lvm/lvm.conf.`,
      )
    : { obstacles: [], further };
}

async function readReport(group: string): Promise<{ pv: Row[]; vg: Row[]; lv: Row[] }> {
  const fields = {
    pv: "pv_name,pv_missing",
    vg: "vg_autoactivation,vg_tags",
    lv: "lv_name,lv_skip_activation,lv_autoactivation,lv_tags",
  };
  const reports = Object.entries(fields).flatMap(([report, names]) => ["--configreport", report, "--options", names]);
  const { stdout } = await runProgram(
    ["lvm", "fullreport", "--reportformat=json", "--binary", ...onlyDevices([]), ...reports, "--", group],
    { timeout: 60_000 },
  );
  // LVM fails for a group that it does not see, and may then print nothing.
  const found = attempt(() => (JSON.parse(stdout) as { report: { pv: Row[]; vg: Row[]; lv: Row[] }[] }).report[0]);
  return found ?? { pv: [], vg: [], lv: [] };
}
