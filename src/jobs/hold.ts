import { uniqueToken } from "../base/token.ts";
import { commandSetting, listSetting } from "../systemd/unit/setting.ts";
import type { Unit } from "../systemd/unit/unit.ts";
import type { Context } from "./context.ts";
import { forCleanUp } from "./context.ts";
import { releaseLayers } from "./release.ts";
import { dependOn, passiveService } from "./services.ts";
import { submit } from "./submit.ts";

/**
 * Keeps the units in `running` running and those in `loaded` loaded, for as long as this process lives or until the
 * unit is stopped. So even after SIGKILL, systemd takes down a stack that is half built.
 */
export function holdUnit(running: readonly string[], loaded: readonly string[] = []): Unit {
  const description = `Hold of process ${process.pid} on ${running[0] ?? loaded[0]}`;
  return passiveService(`stc-hold-${uniqueToken()}.service`, description, [
    ...dependOn("service", "Requires", running),
    ...(loaded.length > 0 ? [listSetting("service", "After", loaded)] : []),
    commandSetting("ExecStart", ["tail", `--pid=${process.pid}`, "--follow", "/dev/null"]),
  ]);
}

/** Keeps units as they are until the call ends. systemd would stop an unneeded layer, and forget a stopped transient unit. */
export async function holdUntilEnd(
  context: Context,
  running: readonly string[],
  loaded: readonly string[],
): Promise<void> {
  if (running.length + loaded.length === 0) return;
  const hold = holdUnit(running, loaded);
  await submit({ ...context, block: true }, [hold]);
  context.atEnd(() => releaseLayers(forCleanUp(context), [hold.name]));
}
