import { describe, expect, test } from "vitest";
import type { Command, MountTarget, Target } from "./command.ts";
import { judgeBoot, judgeDryRun, judgeEnd, judgeRepetition, judgeRun, type Run, type Violation } from "./rules.ts";
import type { Layer, Mount, State } from "./state.ts";

function mount(where: string, source: string, more: Partial<Mount> = {}): Mount {
  const plain = { root: "/", options: [], isSnapshot: false, isHidden: false };
  return { id: where, where, source, propagation: where, ...plain, ...more };
}

function state(mounts: Mount[] = [], more: Partial<State> = {}): State {
  const nothing = { layers: [], fstab: [], crypttab: [], services: [], volatileFiles: [], busy: [], traces: [] };
  return {
    mounts,
    ...nothing,
    keptFiles: [],
    saves: [],
    savedFiles: [],
    unitOptions: [],
    isServerAway: false,
    written: {},
    isSettled: true,
    ...more,
  };
}

const report = (changed: boolean, more = {}) => ({ where: "/mnt/a", state: "mounted", units: [], changed, ...more });

function success(targets: Target[], before: State, after: State, more: Partial<Run> = {}): Run {
  return { command: { words: [], targets }, before, after, status: 0, reports: [report(true)], stderr: "", ...more };
}

function failure(targets: Target[], before: State, after: State, more: Partial<Run> = {}): Run {
  return success(targets, before, after, { status: 1, reports: [], stderr: "stc-mount: refused", ...more });
}

const verdicts = (violations: Violation[]) => violations.map(({ rule, summary }) => `${rule}: ${summary}`);

const mountDisk: MountTarget = { kind: "mount", where: "/mnt/a", source: "clean.img", options: [] };
const replace = { ...mountDisk, replace: true };
const readOnly: Target = { ...mountDisk, protection: "read-only" };
const unmountA: Target = { kind: "unmount", where: "/mnt/a" };
const unmountB: Target = { kind: "unmount", where: "/mnt/b" };

const disk = mount("/mnt/a", "clean.img");
const diskWith = (more: Partial<Mount>) => state([{ ...disk, ...more }]);
const [inner, side] = [mount("/mnt/a/in", "tmpfs"), mount("/mnt/b", "tmpfs")];
const [empty, mounted] = [state(), state([disk])];
const snapshot = { ...disk, options: ["ro"], isSnapshot: true };
const crypt: Layer = { kind: "crypt", disk: "clean.img", isForeign: false, isSnapshot: false };
const foreign = { ...crypt, isForeign: true };
const served = state([disk], { services: [{ unit: "needs@mnt-a.service", place: "/mnt/a" }] });
const listed = (options: string, mounts: Mount[] = []) =>
  state(mounts, { fstab: [`/dev/loop41 /mnt/a ext4 ${options} 0 0`] });

describe("one run", () => {
  test.each<[string, Run]>([
    ["a mount", success([mountDisk], empty, mounted)],
    ["a mount that hides another", success([mountDisk], state([inner]), state([{ ...inner, isHidden: true }, disk]))],
    ["a mount and its copy", success([mountDisk], empty, state([disk, { ...disk, where: "/work/folder/in" }]))],
    ["an unmount that stops a service", success([unmountA], served, empty)],
    ["an unmount that finds only a service", success([unmountA], { ...served, mounts: [] }, empty)],
    ["a mount that is put back", failure([replace], mounted, diskWith({ id: "new" }))],
    [
      "a triggered automount",
      failure([replace], diskWith({ automount: "idle" }), diskWith({ automount: "triggered" })),
    ],
    ["one of two targets done", failure([unmountA, unmountB], state([disk, side]), mounted)],
    [
      "stc's own of two layers closed",
      success([unmountA], state([disk], { layers: [crypt, foreign] }), state([], { layers: [foreign] })),
    ],
    ["a forgotten line", success([{ ...unmountA, forget: true }], listed("x-stc.persist"), empty)],
    ["a write by a plain mount", success([mountDisk], empty, state([disk], { written: { "clean.img": "1" } }))],
  ])("%s keeps the rules", (_name, run) => {
    expect(judgeRun(run)).toEqual([]);
  });

  test.each<[string, Run]>([
    ["1: a mount is gone", failure([mountDisk], state([inner]), empty)],
    ["1: a mount is new", failure([mountDisk], empty, mounted)],
    ["1: a mount differs", failure([replace], diskWith({ options: ["ro"] }), mounted)],
    ["1: a file is gone", failure([replace], state([side], { volatileFiles: ["/mnt/b/note-1"] }), state([side]))],
    ["1: a running service is gone", failure([replace], served, mounted)],
    ["1: a layer is new", failure([mountDisk], empty, state([], { layers: [crypt] }))],
    ["1: a line of fstab is new", failure([{ ...mountDisk, persist: true }], empty, listed("x-stc.persist"))],
    ["1: a line of crypttab is gone", failure([unmountA], state([], { crypttab: ["vault"] }), empty)],
    ["1: a mount is gone", failure([{ ...unmountA, recursive: true }, unmountB], state([disk, inner]), mounted)],
    [
      "1: a mount is gone",
      failure([unmountA, unmountB], mounted, empty, { reports: [report(false, { state: "failed" })] }),
    ],
    ["1: it crashed, hung or gave no cause", failure([mountDisk], empty, empty, { status: 130 })],
    ["2: nothing is mounted", success([mountDisk], empty, empty, { reports: [report(false)] })],
    ["2: another source", success([mountDisk], empty, diskWith({ source: "tmpfs" }))],
    ["2: an option is missing", success([{ ...mountDisk, options: ["noexec"] }], empty, mounted)],
    ["2: an option was not asked for", success([replace], empty, diskWith({ options: ["noexec"] }))],
    ["2: no snapshot", success([{ ...mountDisk, protection: "ephemeral" }], empty, mounted)],
    ["2: no automount", success([{ ...mountDisk, automount: true }], empty, mounted)],
    ["2: not one line in fstab", success([{ ...mountDisk, persist: true }], empty, mounted)],
    ["2: still mounted", success([unmountA], mounted, mounted, { reports: [report(false)] })],
    ["2: changed is false", success([mountDisk], empty, mounted, { reports: [report(false)] })],
    ["2: changed is true, and nothing has changed", success([mountDisk], mounted, mounted)],
    ["3: a mount is gone", success([unmountA], state([disk, inner]), empty)],
    ["3: a mount is gone", success([mountDisk], diskWith({ source: "tmpfs" }), mounted)],
    ["3: a running service is gone", success([replace], served, mounted)],
    ["3: a line of fstab is gone", success([{ ...unmountA, forget: true }], listed("defaults"), empty)],
    ["3: a layer is gone", success([unmountA], state([disk], { layers: [foreign] }), empty)],
    ["3: a process is gone", success([unmountA], state([disk], { busy: ["7"] }), empty)],
    ["7: a write has reached a disk", success([readOnly], empty, state([snapshot], { written: { "clean.img": "1" } }))],
    ["7: a write has reached a disk", failure([readOnly], empty, state([], { written: { "dirty.img": "1" } }))],
    ["8: a layer stays open", success([unmountA], state([disk], { layers: [crypt] }), state([], { layers: [crypt] }))],
  ])("breaks rule %s", (verdict, run) => {
    expect(verdicts(judgeRun(run))).toEqual([verdict]);
  });
});

test.each<[string[], Run]>([
  [[], success([mountDisk], mounted, mounted, { reports: [report(false)] })],
  [["4: the second run fails"], failure([mountDisk], mounted, mounted)],
  [["4: changed is true again"], success([mountDisk], mounted, mounted)],
  [["4: a mount is gone"], success([mountDisk], mounted, empty, { reports: [report(false)] })],
])("a repetition gives %j", (expected, again) => {
  expect(verdicts(judgeRepetition(again))).toEqual(expected);
});

const planned = success([mountDisk], empty, empty);
const [real, refused] = [success([mountDisk], empty, mounted), failure([mountDisk], empty, empty)];
const withWrongKey: Command = { words: [], targets: [mountDisk], hasHiddenFault: true };

test.each<[string[], Run, Run]>([
  [[], planned, real],
  [[], planned, { ...refused, command: withWrongKey }],
  [["5: a mount is new"], real, real],
  [["5: it writes to a disk"], { ...planned, after: state([], { written: { "clean.img": "1" } }) }, real],
  [["5: it refuses what the real run does"], refused, real],
  [["5: it accepts what the real run refuses"], planned, refused],
  [["5: its JSON differs in units"], planned, { ...real, reports: [report(true, { units: ["mnt-a.mount"] })] }],
  [["5: its JSON differs in edits"], planned, { ...real, reports: [report(true, { edits: [] })] }],
])("a dry run gives %j", (expected, dry, done) => {
  expect(verdicts(judgeDryRun(dry, done))).toEqual(expected);
});

test.each<[string[], State]>([
  [[], mounted],
  [["6: nothing is mounted"], empty],
  [["6: an option was not asked for"], diskWith({ options: ["ro"] })],
])("a boot gives %j", (expected, booted) => {
  expect(verdicts(judgeBoot(mountDisk, booted))).toEqual(expected);
});

test.each<[string[], State]>([
  [[], state([], { layers: [foreign] })],
  [["8: a mount stays"], mounted],
  [["8: a layer stays open"], state([], { layers: [crypt] })],
  [["8: a unit stays"], state([], { traces: ["unit mnt-a.mount"] })],
  [["8: a process or file stays"], state([], { traces: ["file /run/stc/keys/vault"] })],
])("the end of a sequence gives %j", (expected, last) => {
  expect(verdicts(judgeEnd(last))).toEqual(expected);
});
