import * as resource from "./resource-values.ts";
import { SECTION_OF, type Section, type UnitType } from "./unit.ts";
import {
  boolean,
  type Converter,
  condition,
  integer,
  mode,
  numbered,
  oneOf,
  parseInteger,
  paths,
  signal,
  string,
  timeSpan,
  typed,
  unitNames,
  words,
} from "./values.ts";
import { hasWord } from "./words.ts";

export interface Definition {
  readonly section: Section;
  readonly convert: Converter;
}

/** Names parted by white space, and what they have in common. */
type Group = readonly [names: string, convert: Converter];

const UINT32_MAX = 2 ** 32 - 1;

const prefixed = (prefix: string, names: string): string => names.replace(/\w+/g, `${prefix}$&`);

const TESTS = `Architecture Firmware Virtualization Host KernelCommandLine KernelVersion Version Credential Environment
  Security Capability ACPower NeedsUpdate FirstBoot PathExists PathExistsGlob PathIsDirectory PathIsSymbolicLink
  PathIsMountPoint PathIsReadWrite PathIsEncrypted DirectoryNotEmpty FileNotEmpty FileIsExecutable User Group
  ControlGroupController Memory CPUs CPUFeature OSRelease MemoryPressure CPUPressure IOPressure KernelModuleLoaded`;

const UNIT: readonly Group[] = [
  [
    `Requires Requisite Wants BindsTo PartOf Upholds Conflicts Before After OnFailure OnSuccess PropagatesReloadTo
     ReloadPropagatedFrom PropagatesStopTo StopPropagatedFrom JoinsNamespaceOf`,
    unitNames,
  ],
  ["RequiresMountsFor WantsMountsFor", paths],
  ["Documentation", words],
  [
    `Description SourcePath OnFailureJobMode OnSuccessJobMode JobTimeoutAction JobTimeoutRebootArgument
     StartLimitAction FailureAction SuccessAction RebootArgument`,
    string,
  ],
  ["CollectMode", oneOf("inactive inactive-or-failed")],
  [
    `StopWhenUnneeded RefuseManualStart RefuseManualStop AllowIsolate IgnoreOnIsolate DefaultDependencies
     SurviveFinalKillSignal`,
    boolean,
  ],
  ["JobTimeoutSec JobRunningTimeoutSec StartLimitIntervalSec", timeSpan],
  ["StartLimitBurst", integer("u", 0, UINT32_MAX)],
  ["FailureActionExitStatus SuccessActionExitStatus", integer("i", 0, 255)],
  [`${prefixed("Condition", TESTS)} ${prefixed("Assert", TESTS)}`, condition],
];

/** systemd.kill(5), systemd.exec(5) and systemd.resource-control(5): for the units that run a program. */
const PROCESS: readonly Group[] = [
  ["KillMode", oneOf("control-group mixed process none")],
  ["KillSignal RestartKillSignal FinalKillSignal WatchdogSignal", signal],
  [
    `User Group WorkingDirectory RootDirectory SyslogIdentifier LogNamespace PAMName KeyringMode Personality
     SELinuxContext NetworkNamespacePath IPCNamespacePath ProtectSystem ProtectHome ProtectProc ProcSubset
     RuntimeDirectoryPreserve TTYPath Slice DevicePolicy`,
    string,
  ],
  [
    `SendSIGHUP SendSIGKILL IgnoreSIGPIPE NoNewPrivileges PrivateTmp PrivateDevices PrivateNetwork PrivateUsers
     PrivateMounts PrivateIPC ProtectKernelTunables ProtectKernelModules ProtectKernelLogs ProtectClock
     ProtectControlGroups ProtectHostname RestrictRealtime RestrictSUIDSGID MemoryDenyWriteExecute LockPersonality
     RemoveIPC SyslogLevelPrefix CPUSchedulingResetOnFork CPUAccounting MemoryAccounting IOAccounting
     TasksAccounting IPAccounting`,
    boolean,
  ],
  [
    `SupplementaryGroups PassEnvironment UnsetEnvironment SystemCallArchitectures RuntimeDirectory StateDirectory
     CacheDirectory LogsDirectory ConfigurationDirectory`,
    words,
  ],
  ["ReadWritePaths ReadOnlyPaths InaccessiblePaths ExecPaths NoExecPaths", paths],
  ["UMask RuntimeDirectoryMode StateDirectoryMode CacheDirectoryMode LogsDirectoryMode", mode],
  ["Environment", resource.environment],
  ["EnvironmentFile", resource.environmentFile],
  ["LoadCredential LoadCredentialEncrypted", resource.credential],
  ["StandardInput StandardOutput StandardError", resource.standardStream],
  ["SyslogLevel LogLevelMax", numbered("emerg alert crit err warning notice info debug")],
  [
    "SyslogFacility",
    numbered(
      `kern user mail daemon auth syslog lpr news uucp cron authpriv ftp - - - - ${prefixed("local", "0 1 2 3 4 5 6 7")}`,
    ),
  ],
  ["LogRateLimitIntervalSec CPUQuotaPeriodSec", timeSpan],
  ["LogRateLimitBurst", integer("u", 0, UINT32_MAX)],
  ["Nice", integer("i", -20, 19)],
  ["OOMScoreAdjust", integer("i", -1000, 1000)],
  ["IOSchedulingClass", numbered("none realtime best-effort idle")],
  ["IOSchedulingPriority", integer("i", 0, 7)],
  ["CPUSchedulingPolicy", numbered("other fifo rr batch - idle")],
  ["CPUSchedulingPriority", integer("i", 0, 99)],
  ["CPUAffinity AllowedCPUs StartupAllowedCPUs AllowedMemoryNodes", resource.cpuSet],
  ["CapabilityBoundingSet AmbientCapabilities", resource.capabilities],
  ["SystemCallFilter RestrictAddressFamilies", resource.allowList],
  [
    prefixed(
      "Limit",
      "CPU FSIZE DATA STACK CORE RSS NOFILE AS NPROC MEMLOCK LOCKS SIGPENDING MSGQUEUE NICE RTPRIO RTTIME",
    ),
    resource.resourceLimit,
  ],
  ["CPUWeight StartupCPUWeight IOWeight StartupIOWeight", resource.weight],
  ["CPUQuota", resource.cpuQuota],
  ["MemoryMin MemoryLow MemoryHigh MemoryMax MemorySwapMax MemoryZSwapMax TasksMax", resource.amount],
  ["IOReadBandwidthMax IOWriteBandwidthMax IOReadIOPSMax IOWriteIOPSMax", resource.deviceRate],
  ["IODeviceWeight", resource.deviceWeight],
  ["DeviceAllow", resource.deviceAccess],
];

const OWN: Readonly<Record<UnitType, readonly Group[]>> = {
  mount: [
    ["What Where Type Options", string],
    ["SloppyOptions LazyUnmount ForceUnmount ReadWriteOnly", boolean],
    ["DirectoryMode", mode],
    ["TimeoutSec", timeSpan],
    ...PROCESS,
  ],
  automount: [
    ["Where ExtraOptions", string],
    ["DirectoryMode", mode],
    ["TimeoutIdleSec", timeSpan],
  ],
  // Only what our own layers use: users set no properties on services.
  service: [
    ["Type", string],
    ["RemainAfterExit", boolean],
    ["TimeoutStartSec TimeoutStopSec", timeSpan],
    ["SuccessExitStatus", typed("(aiai)", (text) => [text.split(" ").map((code) => parseInteger(code, 0, 255)), []])],
    ...PROCESS,
  ],
  scope: [
    ["PIDs", typed("au", (text) => [parseInteger(text, 1, UINT32_MAX)])],
    ["TimeoutStopSec", timeSpan],
    ["SendSIGHUP", boolean],
  ],
};

/** A search is quicker than a table of all names would be to build. */
export function definitionOf(type: UnitType, name: string): Definition | undefined {
  const has = ([names]: Group): boolean => hasWord(names, name);
  const own = OWN[type].find(has);
  const group = own ?? UNIT.find(has);
  return group && { section: own ? SECTION_OF[type] : "Unit", convert: group[1] };
}

/** Every setting that a unit of this type takes. */
export function settingNames(type: UnitType): string[] {
  return [...UNIT, ...OWN[type]].flatMap(([names]) => names.split(/\s+/));
}
