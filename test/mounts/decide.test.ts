import { describe, expect, test } from "vitest";
import { decideMount, decidePersist, decideReplace } from "../../src/mounts/decide.ts";

const TRANSIENT = { origin: "transient", file: "/run/systemd/transient/mnt.mount" };
const LINE = { origin: "fstab", file: "/etc/fstab" };
const FILE = { origin: "unit file", file: "/etc/systemd/system/mnt.mount" };

const ACTIVE = { load: "loaded", active: "active", job: 0 };
const STOPPED = { load: "loaded", active: "inactive", job: 0 };
const FAILED = { load: "loaded", active: "failed", job: 0 };
const STARTING = { load: "loaded", active: "inactive", job: 7 };
const UNKNOWN = { load: "not-found", active: "inactive", job: 0 };

const place = (more = {}) => ({
  where: "/mnt",
  kernel: "free",
  isArmed: false,
  mount: UNKNOWN,
  automount: UNKNOWN,
  ...more,
});
const mounted = (more = {}) => place({ kernel: "mounted", mount: ACTIVE, unit: TRANSIENT, ...more });
const armed = place({ kernel: "idle", isArmed: true, mount: STOPPED, automount: ACTIVE, unit: TRANSIENT });
const listed = place({ unit: LINE, line: LINE, mount: STOPPED });

describe("a mount", () => {
  const [CREATE, JOIN, ARM] = [
    { action: "create" },
    { action: "join", automount: false },
    { action: "join", automount: true },
  ];
  const refusal = (kind) => ({ action: "refuse", difference: { kind } });
  const explicit = (automount) => ({ automount, modeIsExplicit: true });

  test.each([
    ["a free place", place(), {}, undefined, CREATE],
    ["a transient unit that has failed", place({ unit: TRANSIENT, mount: FAILED }), {}, undefined, CREATE],
    ["a unit that is starting", place({ unit: TRANSIENT, mount: STARTING }), {}, undefined, JOIN],
    ["the same mount", mounted(), {}, undefined, JOIN],
    ["the same mount, where an automount is only the default", mounted(), { automount: true }, undefined, JOIN],
    ["the same mount, where an automount was asked for", mounted(), explicit(true), undefined, refusal("options")],
    ["the same automount", armed, {}, undefined, ARM],
    ["the same automount, where none was asked for", armed, explicit(false), undefined, refusal("options")],
    ["another source", mounted(), {}, "source", refusal("source")],
    ["a hidden mount", place({ kernel: "hidden" }), {}, "hidden", refusal("hidden")],
    ["a line that says the same", listed, {}, undefined, JOIN],
    ["a line with other options", listed, {}, "options", refusal("options")],
    ["its own line", listed, { byLine: true }, "absent", JOIN],
    [
      "its own line with an automount",
      { ...listed, automount: STOPPED },
      { byLine: true, automount: true },
      "absent",
      ARM,
    ],
    [
      "its own line in a dry run",
      { ...listed, automount: undefined },
      { byLine: true, automount: true },
      "absent",
      ARM,
    ],
  ])("at %s", (_name, observed, wish, kind, step) => {
    const whole = { automount: false, modeIsExplicit: false, byLine: false, ...wish };
    expect(decideMount(observed, whole, kind && { kind })).toMatchObject(step);
  });
});

describe("--replace", () => {
  const keep = (isLeftToBoot) => ({ action: "keep", isLeftToBoot });
  const ANEW = { action: "unmount and mount" };
  const OTHER = { difference: "source" };
  const BUSY = { unitsDiffer: true, mustStay: true };

  test.each([
    ["the wanted mount", mounted(), {}, {}, keep(false)],
    ["options that a remount changes", mounted({ unit: LINE }), {}, { difference: "options" }, keep(false)],
    ["options that no remount changes", mounted(), {}, { difference: "options", needsUnmount: true }, ANEW],
    ["other units", mounted(), {}, { unitsDiffer: true }, ANEW],
    ["other units that are busy", mounted(), {}, BUSY, ANEW],
    ["other units that are busy, with --persist", mounted(), { persist: true }, BUSY, keep(true)],
    ["another source", mounted(), {}, OTHER, ANEW],
    ["a dead mount", mounted(), {}, { difference: "dead" }, ANEW],
    ["a mount that does not answer", mounted(), {}, { difference: "unresponsive" }, { action: "mount" }],
    ["a line's mount", mounted({ unit: LINE }), {}, OTHER, { action: "refuse", heldBy: LINE }],
    ["a transient mount that has got a line", mounted({ line: LINE }), {}, OTHER, { action: "refuse", heldBy: LINE }],
    ["a line's mount, by that line", mounted({ unit: LINE }), { byLine: true }, OTHER, ANEW],
    [
      "a line's mount, with --persist",
      mounted({ unit: LINE }),
      { persist: true },
      OTHER,
      { action: "write the line first" },
    ],
    [
      "a unit file's mount, with --persist",
      mounted({ unit: FILE }),
      { persist: true },
      OTHER,
      { action: "refuse", heldBy: FILE },
    ],
  ])("of %s", (_name, observed, wish, findings, step) => {
    const found = { difference: undefined, needsUnmount: false, unitsDiffer: false, mustStay: false, ...findings };
    expect(decideReplace(observed, { byLine: false, persist: false, ...wish }, found)).toEqual(step);
  });
});

test.each([
  ["a free place", place(), "mount first"],
  ["a line that is not mounted", listed, "write the line first"],
  ["a line that is mounted", mounted({ line: LINE }), "mount first"],
  ["a line's idle automount", { ...armed, line: LINE }, "mount first"],
])("--persist at %s", (_name, observed, step) => {
  expect(decidePersist(observed)).toBe(step);
});
