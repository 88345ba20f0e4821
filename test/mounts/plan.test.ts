import { expect, test } from "vitest";
import { decodeBytes } from "../../src/base/bytes.ts";
import { mediaNames } from "../../src/mounts/plan/media-name.ts";
import { planMount } from "../../src/mounts/plan/plan.ts";
import { escapePath } from "../../src/systemd/unit/name.ts";
import { settingValues, unitText } from "../../src/systemd/unit/unit.ts";
import { awkwardText, bytes, fc } from "../property.ts";

const DEVICE = { scope: "system", kind: "device", what: "/dev/sdb1" };

const plan = (request, facts = {}, where = "/mnt/x") =>
  planMount({ what: "x", options: [], ...request }, { ...DEVICE, ...facts }, { where, generated: true });

test("any label gives one visible name that can be planned", () => {
  const labels = fc.oneof(
    awkwardText,
    bytes.map(decodeBytes),
    awkwardText.map((text) => text.repeat(40)),
  );
  fc.assert(
    fc.property(labels, (label) => {
      const facts = { signature: { label } };
      const [name] = mediaNames({ ...DEVICE, ...facts }, "/m");
      expect(`${escapePath(`/m/${name}`)}.automount`.length).toBeLessThan(256);
      expect(name).toMatch(/^[^.\-/\s\p{C}][^/\s\p{Cc}\p{Cf}]*$/u);
      expect(Buffer.byteLength(name)).toBeLessThan(240);
      expect(plan({ discover: true }, facts, `/m/${name}`).units.map(unitText).join("").isWellFormed()).toBe(true);
    }),
  );
});

test.each([
  [{ signature: { label: "L", partitionName: "P" }, model: "M" }, "L"],
  [{ signature: { label: " ", partitionName: "P" }, model: "M" }, "P"],
  [{ model: "M 1" }, "M_1"],
  [{}, "sdb1"],
])("the name for %j is %s", (facts, name) => {
  expect(mediaNames({ ...DEVICE, ...facts }, "/m").next().value).toBe(name);
});

test.each([
  [28, "/run/media/system", [28, 22, 21]],
  [29, "/run/media/system", [23, 22, 21]],
  [29, "/m", [29, 29, 23]],
  [29, `/${"m".repeat(250)}`, [29, 29, 29]],
])("of a label of %i Cyrillic letters, the names in %s keep %j", (length, directory, kept) => {
  const signature = { label: "я".repeat(length), uuid: "1234-ABCD" };
  const [first, second, third] = mediaNames({ ...DEVICE, signature }, directory);
  const [plain, withUuid, numbered] = kept.map((count) => "я".repeat(count));

  expect([first, second, third]).toEqual([plain, `${withUuid}-1234`, `${numbered}-1234-2`]);
});

test("an automount is refused where the name of its unit would be hashed", () => {
  expect(plan({ automount: true }, {}, `/${"m".repeat(245)}`).automount).toBe(true);
  expect(() => plan({ automount: true }, {}, `/${"m".repeat(246)}`)).toThrow("too long");
});

test.each(["vfat", "exfat", "ntfs", "ntfs3", "udf", "iso9660", "hfsplus", "cifs"])("--owner on %s", (type) => {
  expect(plan({}, { type, owner: { uid: 5, gid: 6 } }).options.slice(-2)).toEqual(["uid=5", "gid=6"]);
});

test.each([
  ["nfs", "host:/x", true],
  ["fuse.rclone", "remote:", true],
  ["zfs", "pool/ds", false],
])("a source of type %s is left as it is", (type, what, network) => {
  const [unit] = plan({ type }, { kind: "other", what, type }).units;
  expect(settingValues(unit, "What")).toEqual([what]);
  expect(settingValues(unit, "Wants").includes("network-online.target")).toBe(network);
  expect(settingValues(unit, "Requires")).toEqual([]);
});

test("an automount that outlives its disk keeps the link that names the disk", () => {
  const facts = { link: "/dev/disk/by-label/L" };
  expect(plan({ automount: true }, facts).what).toBe(facts.link);
  expect(plan({ automount: true, bindDevice: true }, facts).what).toBe("/dev/sdb1");
});

test.each([
  [{ options: ["rw"] }, { readOnly: true }, "write-protected"],
  [{ options: ["password=x"] }, {}, "readable by every user"],
  [{ options: ["username=a%b"] }, {}, "readable by every user"],
  [{}, { kind: "other", what: "ftp://a:b@host/" }, "readable by every user"],
  [{ properties: ["What=/dev/sdc"] }, {}, "cannot be set as a property"],
  [{ options: ["x-systemd.mount-timeout=soon"] }, {}, "not a time span"],
])("%j is refused", (request, facts, cause) => {
  expect(() => plan(request, facts)).toThrow(cause);
});

test.each([
  ["its node", {}, {}, true],
  ["its node alone", { discover: true }, {}, true],
  ["its port", {}, { link: "/dev/disk/by-path/usb-0:1" }, true],
  ["a tag", {}, { link: "/dev/disk/by-label/A" }, false],
  ["a tag alone", { discover: true }, { link: "/dev/disk/by-label/A" }, false],
  ["its serial number", {}, { link: "/dev/disk/by-id/usb-1234" }, false],
  ["its node, under a layer", { what: "/dev/sdb1", stack: { requires: [], disk: "/dev/sdb" } }, {}, true],
  ["a tag, under a layer", { what: "UUID=1", stack: { requires: [], disk: "/dev/sdb" } }, {}, false],
  ["its node, with --bind-device=no", { bindDevice: false }, {}, false],
])("whether the automount of a stick that is named by %s goes when it is pulled", (_name, request, facts, goes) => {
  const [automount] = plan({ automount: true, ...request }, { removable: true, isPluggedIn: true, ...facts }).units;
  expect(settingValues(automount, "BindsTo").length > 0).toBe(goes);
});
