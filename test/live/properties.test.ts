import { expect, test } from "vitest";
import { definitionOf, settingNames } from "../../src/systemd/unit/properties.ts";
import { quote } from "../beds/bed.ts";
import { bed } from "./manager.ts";
import { writeService } from "./units.ts";

/** One of each way to put a value on the bus. */
const SAMPLES = `Wants=a.service b.target|RequiresMountsFor=/a /b|Documentation=man:a(1)|StopWhenUnneeded=no
  StartLimitIntervalSec=1min 3.5s|StartLimitBurst=9|FailureActionExitStatus=3|ConditionPathExists=!/gone|AssertUser=root
  CollectMode=inactive-or-failed|DirectoryMode=700|TimeoutSec=infinity|LazyUnmount=on|KillMode=mixed|KillSignal=HUP
  SendSIGHUP=1|Environment=A=1 "B=2 3"|EnvironmentFile=-/gone|StandardOutput=append:/run/work/out|UMask=0077
  SyslogLevel=debug|SyslogFacility=local3|Nice=5|OOMScoreAdjust=100|IOSchedulingClass=idle|CPUSchedulingPolicy=idle
  CPUAffinity=0|LimitNOFILE=100:200|LimitCPU=2min|LimitCORE=1M|CPUWeight=50|CPUQuota=12.5%|MemoryMax=1.5G|MemoryLow=10%
  TasksMax=64|IOReadBandwidthMax=/dev/null 5M|IODeviceWeight=/dev/null 7|DeviceAllow=/dev/null rw|AllowedCPUs=0-1
  CapabilityBoundingSet=~CAP_SYS_TIME CAP_BPF|RestrictAddressFamilies=~AF_INET|LoadCredential=a:/etc/passwd`.split(
  /\||\n */,
);

const KNOWN_TO_252 = (name) =>
  !/Job(Running)?TimeoutSec|WantsMountsFor|SurviveFinalKill|MemoryZSwapMax/.test(name) &&
  !/(Condition|Assert)(Version|KernelModuleLoaded)$/.test(name);

/** The transient file is the manager's own account of what it received. */
const unitFile = (tool, properties) =>
  bed.sh(`
    ${tool} --user -q --no-block -t tmpfs -p Requires=never.service -p After=never.service ${properties} tmpfs $PWD/m
    grep -v -e ^Where= -e ^SyslogIdentifier= -e '^\\[' $XDG_RUNTIME_DIR/systemd/transient/run-work-m.mount | sort -u
    stc-umount --user -q m
  `);

const NEVER = writeService("never", "Type=oneshot", "ExecStart=sleep 99");

test("-p sends what systemd-mount sends", async () => {
  await bed.sh(NEVER);
  const properties = SAMPLES.map((sample) => `-p ${quote(sample)}`).join(" ");
  const theirs = await unitFile("systemd-mount", properties);
  expect(theirs).toContain("MemoryMax=1610612736");
  expect(await unitFile("stc-mount", properties)).toBe(theirs);
});

test("the manager takes every property of the table with the type that we give it", async () => {
  const values = {
    KillMode: "control-group",
    CollectMode: "inactive",
    KeyringMode: "shared",
    Personality: "x86-64",
    DevicePolicy: "auto",
    ProtectProc: "default",
    ProcSubset: "all",
    Slice: "a.slice",
    Documentation: "man:a",
    DeviceAllow: "/dev/null r",
    SystemCallFilter: "read",
    SystemCallArchitectures: "native",
    RestrictAddressFamilies: "AF_UNIX",
  };
  const guesses = [
    [/^(Condition|Assert)/, "/a"],
    [/JobMode$/, "fail"],
    [/Action$/, "none"],

    [/^Standard/, "null"],
    [/^(Protect(System|Home)|RuntimeDirectoryPreserve)$/, "no"],
    [/^(Working|Root)Directory$|Path$|^EnvironmentFile$/, "/a"],
    [/^(User|Group|SupplementaryGroups)$/, "root"],
    [/^(Pass|Unset)Environment$|Directory$/, "a"],
  ];
  const fits = (name, convert) => (value) => {
    try {
      return convert(name, value).length > 0;
    } catch {
      return false;
    }
  };
  const properties = settingNames("mount")
    .filter((name) => KNOWN_TO_252(name) && !/^(What|Where|Type|Options|Requisite|Conflicts|Before|Slice)$/.test(name))
    .map((name) => {
      const { convert } = definitionOf("mount", name);
      const candidates = ["no", "1", "never.service", "/a", "/dev/null 1", "A=1", "5%", "CAP_BPF"];
      const guess = values[name] ?? guesses.find(([pattern]) => pattern.test(name))?.[1];
      return `-p ${quote(`${name}=${guess ?? candidates.find(fits(name, convert))}`)}`;
    });
  expect(properties.length).toBeGreaterThan(200);
  await bed.sh(NEVER);
  expect(await unitFile("stc-mount", properties.join(" "))).toContain("LimitRTTIME=1");
});
