import { shellWord } from "../../base/shell-word.ts";
import type { Trouble } from "../../base/trouble.ts";
import type { Share } from "../../formats/share-address.ts";
import { portOf } from "../../formats/share-address.ts";
import type { Context } from "../../jobs/context.ts";
import { layerOfUnit } from "../../jobs/layer-info.ts";
import { readMounts } from "../../jobs/read-mounts.ts";
import { LAYERS } from "../../layers/list.ts";
import { restartRemedy } from "../../mounts/health.ts";
import { listFolder, readText } from "../../probe/files.ts";
import { groupsOf } from "../../probe/processes.ts";
import { reach } from "../../probe/server.ts";
import { shareOfMount } from "../../probe/share.ts";
import { isAbsent } from "../../probe/source.ts";
import type { SystemMounts } from "../../probe/system-mounts.ts";
import { optionsOfUnit } from "../../probe/unit-source.ts";
import { findOption } from "../../systemd/unit/mount-options.ts";
import { UnitFile } from "../../systemd/unit/unit-file.ts";
import type { Expectations } from "./expected.ts";
import { isoTime } from "./levels.ts";
import type { UnitFacts } from "./units.ts";
import { readUnitGraph } from "./units.ts";

/** A start that has taken less than this is an ordinary one. */
const PATIENCE_MILLISECONDS = 10_000;

const QUESTIONS = "/run/systemd/ask-password";

/** A place at which no file system is mounted. */
export interface Absence {
  readonly where: string;
  /** Whether an automount is set up there, and would mount on access. */
  readonly isArmed: boolean;
  readonly mount: UnitFacts | undefined;
  readonly automount: UnitFacts | undefined;
}

/** Says why nothing is mounted at a place, if that is not as the administrator has chosen. */
export async function troubleOfAbsence(
  context: Context,
  { where, isArmed, mount, automount }: Absence,
  { lines, jobs }: Expectations,
): Promise<Trouble | undefined> {
  const line = lines.get(where);
  const failed = [mount, automount].find((unit) => unit?.active === "failed");
  const isStarting = jobs.some(({ unit, type }) => unit === mount?.unit && type === "start");
  // With noauto, an automount is for a disk or a server that is not always there.
  const isExpected = line !== undefined && findOption(line.options, "auto", "noauto") !== "noauto";
  if (!failed && !isStarting && !(isArmed ? isExpected : line)) return undefined;

  const below = mount ? [...(await readUnitGraph(context, [mount.unit])).values()] : [];
  const trouble = (code: Trouble["code"], cause: string, remedy: string, unit?: UnitFacts): Trouble => ({
    severity: "critical",
    code,
    cause,
    remedy,
    since: isoTime(unit?.since),
  });
  const state = isArmed ? "cannot be mounted" : "is not mounted";

  const disk = missingDisk(below);
  if (disk || (context.local && line && !mount && (await isAbsent(line.what)))) {
    const cause = `${isStarting ? "is waiting" : state} (the disk ${disk?.title ?? line?.what} is not there)`;
    const remedy =
      isArmed || isStarting ? "Plug the disk in." : `Plug the disk in, and run: stc restart ${shellWord(where)}`;
    return trouble(isStarting ? "waiting" : "missing", cause, remedy, disk);
  }
  const running = below.filter(({ unit }) => jobs.some((job) => job.unit === unit && job.state === "running"));
  // The job of a device only waits for the service that makes that device.
  if (isStarting) return troubleOfWait(where, running.find(({ stage }) => stage !== "device") ?? running[0]);

  const share = context.local ? shareAt(where, readMounts(context)) : undefined;
  if (share && (await reach(share.host, portOf(share))) !== "open")
    return trouble(
      "missing",
      `${state} (its server ${share.host} cannot be reached)`,
      isArmed ? "Start the server." : `Start the server, and run: stc restart ${shellWord(where)}`,
      failed,
    );
  const culprit = below.findLast(({ active, stage }) => active === "failed" && stage !== "helper") ?? failed;
  if (culprit) {
    const found = trouble(
      "failed",
      `${state} (${culprit.unit} has failed)`,
      `See why with stc status ${shellWord(where)}, and then run stc restart on it.`,
      culprit,
    );
    // The server answers again, so the next access may well succeed.
    return isArmed && share
      ? { ...found, severity: "warning", cause: "could not be mounted at its last access" }
      : found;
  }
  if (isArmed) return undefined;
  if (line?.error)
    return trouble("missing", `is not mounted (${line.file}:${line.line}: ${line.error})`, "Correct that line.");
  return trouble(
    "missing",
    `is not mounted, although ${line?.file}:${line?.line} asks for it`,
    restartRemedy(where),
    mount,
  );
}

/** The device of a layer is absent only because that layer has not started, so the lowest devices are looked at. */
function missingDisk(below: readonly UnitFacts[]): UnitFacts | undefined {
  const isLayer = ({ unit }: UnitFacts): boolean => layerOfUnit(LAYERS, unit) !== undefined;
  const users = below.some(isLayer) ? below.filter(isLayer) : below.slice(0, 1);
  const needed = users.flatMap(({ needs }) =>
    needs.flatMap(({ unit, relation }) => (relation === "Wants" ? [] : unit)),
  );
  const isMade = ({ needs, title }: UnitFacts): boolean =>
    needs.length > 0 || (below.some(isLayer) && title.startsWith("/dev/mapper/"));
  return below.find(
    (facts) =>
      facts.unit.endsWith(".device") && facts.active === "inactive" && needed.includes(facts.unit) && !isMade(facts),
  );
}

function troubleOfWait(where: string, running: UnitFacts | undefined): Trouble | undefined {
  const waiting = { code: "waiting", since: isoTime(running?.since) } as const;
  if (running && asksForPassphrase(running.unit)) {
    const cause = `is waiting for a passphrase (${running.unit} has no key that fits)`;
    return {
      ...waiting,
      severity: "critical",
      cause,
      remedy: "Correct the key file, or answer with: systemd-tty-ask-password-agent",
    };
  }
  if (running?.since && Date.now() - running.since / 1000 < PATIENCE_MILLISECONDS) return undefined;
  if (running?.stage === "fsck")
    return {
      ...waiting,
      severity: "warning",
      cause: "is waiting for its file system check",
      remedy: "Wait for that to end.",
    };
  return (
    running && {
      ...waiting,
      severity: "critical",
      cause: `is waiting for ${running.unit}`,
      remedy: `See why with: stc status ${shellWord(where)}`,
    }
  );
}

/** Each open question is a file that every user can read, with the ID of the process that asks. */
function asksForPassphrase(unit: string): boolean {
  const questions = listFolder(QUESTIONS).filter((name) => name.startsWith("ask."));
  return questions.some((name) =>
    groupsOf(`/proc/${new UnitFile(readText(`${QUESTIONS}/${name}`) ?? "").value("PID")}`).includes(unit),
  );
}

/** The share of a place's unit, if a TCP connection to its port tells whether the server is there. */
function shareAt(where: string, systemMounts: SystemMounts): Share | undefined {
  const unit = systemMounts.configuredAt(where);
  const options = unit ? optionsOfUnit(unit) : [];
  const share = unit && shareOfMount(unit.what, unit.type, options);
  // ssh may know the host by another name and port.
  const isElsewhere =
    share?.protocol === "ssh" || options.some((option) => /^((proto=)?(udp|rdma)|(ip|addr)=)/.test(option));
  return isElsewhere ? undefined : share;
}
