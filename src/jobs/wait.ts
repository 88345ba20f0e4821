import type { Job } from "../systemd/bus/jobs.ts";
import { unescapePath } from "../systemd/unit/name.ts";
import { isDeviceLayerName } from "../systemd/unit/own-names.ts";
import type { Context } from "./context.ts";
import { layerOfUnit } from "./layer-info.ts";

/** Waits for a job, and reports which of `related` (or the job itself) holds it up. */
export function awaitJob(context: Context, id: number, related: readonly string[] = []): Promise<string> {
  const onPoll = (jobs: readonly Job[]): void => {
    const running = jobs.find((job) => job.state === "running" && related.includes(job.unit));
    const job = running ?? jobs.find((job) => job.id === id);
    if (job) void describeJob(context, job).then(context.report.waiting);
  };
  return context.manager.jobs.wait(id, { signal: context.signal, onPoll });
}

async function describeJob(context: Context, { unit, type, state }: Job): Promise<string> {
  const [, prefix = "", escaped = "", suffix] = /^(systemd-fsck@|stc-\w+-)?(.*)\.(\w+)$/.exec(unit) ?? [];
  const path = unescapePath(escaped);
  if (state !== "running") return `Waiting for the jobs ahead of ${unit}`;
  if (suffix === "device") return `Waiting for the device ${path}`;
  if (suffix === "mount") return type === "stop" ? `Flushing and unmounting ${path}` : `Mounting ${path}`;
  if (prefix.includes("fsck") && type !== "stop") return `Checking the file system (fsck) for ${path}`;
  const layer = isDeviceLayerName(unit) ? layerOfUnit(await context.layers(), unit) : undefined;
  const action = layer?.actions[type === "stop" ? 1 : 0];
  if (action) return `${action.charAt(0).toUpperCase()}${action.slice(1)} ${path.slice(1)}`;
  return prefix === "stc-wait-" ? `Waiting for the device of ${path}` : `Waiting for ${unit}`;
}
