import { StcError } from "../../base/error.ts";
import { isPattern } from "../../base/glob.ts";
import { isDevicePath, ROOT_LINK } from "../../base/paths.ts";
import { dependOn, describe, endWith } from "../../jobs/services.ts";
import { fileSystem, isStorageType } from "../../systemd/unit/file-systems.ts";
import { hasOption } from "../../systemd/unit/mount-options.ts";
import { escapePath, MAX_UNIT_NAME, pathUnitName, unitsAt } from "../../systemd/unit/name.ts";
import { GROUP_VARIABLE, groupName, SOURCE_VARIABLES } from "../../systemd/unit/own-names.ts";
import { listSetting, parseAssignment, refuseVariables, setting } from "../../systemd/unit/setting.ts";
import type { Setting, Unit, UnitType } from "../../systemd/unit/unit.ts";
import type { ExplicitSettings } from "../mounting/wanted.ts";
import { prerequisites } from "./before-mount.ts";
import { directoryUnit } from "./directory.ts";
import { translateFstabOptions } from "./fstab-options.ts";
import { growthUnit } from "./makefs-growfs.ts";
import { planOptions } from "./options.ts";
import { poolBranches } from "./pool.ts";
import type { MountFacts, MountPoint, MountRequest } from "./request.ts";

/** A mount as pure data: what --dry-run prints and what is submitted. */
export interface Plan {
  readonly what: string;
  readonly where: string;
  readonly type: string | undefined;
  readonly options: readonly string[];
  readonly automount: boolean;
  /** The first is started, and pulls in the others. */
  readonly units: readonly [Unit, ...Unit[]];
  readonly explicit: ExplicitSettings;
  readonly warnings: readonly string[];
}

const REMOVABLE_IDLE_TIMEOUT = "1s";

export function planMount(request: MountRequest, facts: MountFacts, { where, generated }: MountPoint): Plan {
  const warnings: string[] = [];
  const options = planOptions(request, facts, warnings);
  const fstab = translateFstabOptions(options, warnings, request);
  const isRemovable = Boolean(request.discover && facts.removable);
  const automount = request.automount ?? fstab.automount ?? (isRemovable && facts.scope === "system");
  const timeoutIdle = request.timeoutIdle ?? fstab.timeoutIdle;
  if (automount && facts.scope === "user") {
    throw new StcError("unsupported", "a user manager cannot automount", {
      remedy: "Leave out --user, or the automount.",
    });
  }
  if (automount && `${escapePath(where)}.automount`.length > MAX_UNIT_NAME) {
    throw new StcError("invalid-argument", "the mount point is too long for the name of an automount unit", {
      remedy: "Choose a shorter one, or leave out the automount.",
    });
  }
  if (!automount && (timeoutIdle !== undefined || request.automountProperties?.length)) {
    warnings.push("an idle timeout or automount property has no effect without --automount");
  }

  const goesWithDisk = request.bindDevice ?? goesWithMedium(request, facts, automount);
  const bound = fstab.deviceBound !== false && goesWithDisk && !facts.multiDevice;
  if (request.bindDevice && fstab.deviceBound === false)
    warnings.push("x-systemd.device-bound=no overrides --bind-device");
  const { stack } = request;
  // An automount that outlives its disk must find that disk again, not whichever gets the node next.
  const what = automount && (!bound || request.persist) ? (facts.link ?? facts.what) : facts.what;
  const isDevice = facts.kind !== "bind" && facts.kind !== "image" && isDevicePath(what);
  // A device that a layer makes comes and goes with the mount, and must not take the automount with it.
  const boundTo = !bound ? undefined : stack ? stack.disk : isDevice ? what : undefined;
  const type = request.type ?? (request.discover || request.stack || facts.kind === "other" ? facts.type : undefined);
  const network = fileSystem(type)?.backing === "network" || hasOption(options, "_netdev");
  // systemd does not know every network type, and would order such a mount before local-fs.target.
  if (
    (facts.needsNetwork || (network && type?.includes("fuse.") && type !== "fuse.sshfs")) &&
    !hasOption(options, "_netdev")
  )
    options.push("_netdev");

  const isFileInDev = what.startsWith("/dev/") && (facts.kind === "image" || (facts.kind === "other" && !isDevice));
  const branches = poolBranches(what, type, options).filter((branch) => !isPattern(branch));

  const [mountName, automountName] = unitsAt(where);
  const { layers, waitsLong } = prerequisites(
    request,
    facts,
    fstab,
    { what, where, options, isDevice, boundTo },
    warnings,
  );
  const growth = fstab.growfs ? [growthUnit(where)] : [];
  const directories = [
    ...(generated ? [where] : []),
    ...(request.generatedDirectories ?? []).filter((path) => generated || path === where),
  ];
  const directory = directories.length > 0 ? [directoryUnit(where, directories, facts.endsWith)] : [];
  const common = (unitType: UnitType, outermost: boolean): Setting[] => [
    ...description(unitType, request, facts),
    // A kept automount waits for its disk to come back, as the one from its line does.
    ...dependOn(
      unitType,
      "BindsTo",
      boundTo && !(request.persist && unitType === "automount") ? [pathUnitName(boundTo, "device")] : [],
    ),
    ...dependOn(unitType, "Wants", outermost ? directory.map((unit) => unit.name) : []),
    ...(request.collect ? [setting(unitType, "CollectMode", "inactive-or-failed")] : []),
  ];

  const idle = timeoutIdle ?? (isRemovable ? REMOVABLE_IDLE_TIMEOUT : undefined);
  const idleSettings = automount && idle !== undefined ? [setting("automount", "TimeoutIdleSec", idle)] : [];
  const isIdleExplicit = (request.fromFstab ? request.timeoutIdle : timeoutIdle) !== undefined;
  const mountProperties = userSettings("mount", request.properties, mountName);
  const automountProperties = userSettings("automount", request.automountProperties, mountName);

  const mountUnit: Unit = {
    name: mountName,
    type: "mount",
    settings: [
      ...common("mount", !automount),
      ...dependOn(
        "mount",
        "Requires",
        layers.flatMap((layer) => layer.requires),
      ),
      ...dependOn("mount", "Wants", network && facts.scope === "system" ? ["network-online.target"] : []),
      // Five starts in ten seconds, as while a server is away, would hit the limit and end the automount for good.
      ...(automount ? [setting("mount", "StartLimitIntervalSec", "0")] : []),
      ...(isFileInDev ? [listSetting("mount", "RequiresMountsFor", [what])] : []),
      ...(branches.length > 0 ? [listSetting("mount", "RequiresMountsFor", branches)] : []),
      ...(facts.mountsBelow?.length
        ? [
            listSetting(
              "mount",
              "After",
              facts.mountsBelow.map((path) => pathUnitName(path, "mount")),
            ),
          ]
        : []),
      mountArgument("What", isFileInDev || waitsLong || request.isNeverReady ? ROOT_LINK + what : what),
      mountArgument("Where", where),
      ...(type === undefined ? [] : [mountArgument("Type", type)]),
      ...(options.length === 0 ? [] : [mountArgument("Options", options.join(","))]),
      // mount.storage would write to the journal itself, and be gone before journald can tell whose line that was.
      ...(isStorageType(type) ? [setting("mount", "Environment", "SYSTEMD_LOG_TARGET=console")] : []),
      ...(request.group === undefined || request.group === where
        ? []
        : [setting("mount", "Environment", `${GROUP_VARIABLE}=${groupName(request.group)}`)]),
      ...finderSettings(facts),
      ...endWith("mount", facts.endsWith),
      ...growth.map(({ name }) => listSetting("mount", "Wants", [name])),
      ...fstab.settings,
      ...mountProperties,
    ],
  };
  const below = [...layers.flatMap((layer) => layer.units), ...growth, ...directory];
  const automountUnit = (): Unit => ({
    name: automountName,
    type: "automount",
    settings: [
      ...common("automount", true),
      ...dependOn("automount", "Wants", stack?.lasting ?? []),
      setting("automount", "Where", where),
      ...(facts.isBelowNetwork ? lateAutomountSettings() : []),
      ...idleSettings,
      ...automountProperties,
    ],
  });

  return {
    what,
    where,
    type: type ?? facts.type,
    options,
    automount,
    units: automount ? [automountUnit(), mountUnit, ...below] : [mountUnit, ...below],
    explicit: {
      mount: [...(request.fromFstab ? [] : fstab.settings), ...mountProperties],
      automount: automount ? [...(isIdleExplicit ? idleSettings : []), ...automountProperties] : [],
    },
    warnings,
  };
}

/**
 * Whether the units end when their disk is pulled. The next medium gets the same node, and must not show in this one's
 * place. A tag names one medium, so an automount can wait for that.
 */
function goesWithMedium(request: MountRequest, facts: MountFacts, automount: boolean): boolean {
  // Below layers, `facts` are those of the device on top, and the request has the name of the disk.
  const name = request.stack ? request.what : (facts.link ?? facts.what);
  if (automount && /^((PART)?(UUID|LABEL)=|\/dev\/disk\/by-(part)?(uuid|label)\/)/.test(name)) return false;
  if (request.discover && facts.removable) return true;
  const isNode = /^\/dev\/([^/]+|block\/.+|disk\/by-path\/.+)$/.test(name);
  return automount && isNode && facts.isPluggedIn === true && !request.fromFstab && !request.persist;
}

/**
 * systemd orders every automount before local-fs.target, which is a cycle for one below a mount that needs the network.
 * These are its default dependencies without that.
 */
export function lateAutomountSettings(): Setting[] {
  return [
    setting("automount", "DefaultDependencies", "no"),
    setting("automount", "Conflicts", "umount.target"),
    setting("automount", "Before", "umount.target"),
  ];
}

function finderSettings({ finder }: MountFacts): Setting[] {
  const variables = (["what", "volume", "keyFile"] as const).flatMap((key) =>
    finder?.[key] ? `${SOURCE_VARIABLES[key]}=${finder[key]}` : [],
  );
  return variables.length > 0 ? [listSetting("mount", "Environment", variables)] : [];
}

function description(type: UnitType, request: MountRequest, { model, signature }: MountFacts): Setting[] {
  if (request.description) return [setting(type, "Description", request.description)];
  const found = [model, signature?.label ?? signature?.partitionName].filter(Boolean).join(" ").trim();
  return request.discover && found ? [describe(type, found)] : [];
}

const FLAG_FOR: Readonly<Record<string, string>> = {
  What: "the first argument",
  Where: "the second argument",
  Type: "--type",
  Options: "--options",
};

/** These four decide what is probed, checked and compared, so they may not change behind the planner's back. */
function userSettings(type: UnitType, assignments: readonly string[] = [], mountName: string): Setting[] {
  return assignments.map((assignment) => {
    const parsed = parseAssignment(type, assignment, mountName);
    const flag = FLAG_FOR[parsed.name];
    if (flag)
      throw new StcError("invalid-argument", `${parsed.name}= cannot be set as a property`, { remedy: `Use ${flag}.` });
    return parsed;
  });
}

function mountArgument(name: string, value: string): Setting {
  refuseVariables(value);
  return setting("mount", name, value);
}
