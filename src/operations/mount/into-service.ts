import { resolve } from "node:path";
import { StcError, withPrefix } from "../../base/error.ts";
import type { Context } from "../../jobs/context.ts";
import type { LiveMount } from "../../systemd/bus/manager.ts";
import { isUnitName } from "../../systemd/unit/name.ts";

export interface LiveMountRequest {
  /** A unit, or the name of a service. */
  readonly service: string;
  readonly source: string;
  /** The path inside the service. The default is that of the source. */
  readonly target: string | undefined;
  readonly readOnly?: boolean | undefined;
  readonly mkdir?: boolean | undefined;
  /** For an image, the options of each partition. Without them, the source is bound. */
  readonly imageOptions: readonly (readonly [string, string])[] | undefined;
}

/** Mounts into the namespace of a running service. */
export async function mountIntoService(
  { manager, dryRun, local }: Context,
  request: LiveMountRequest,
): Promise<LiveMount> {
  const { service, source, readOnly = false, mkdir = false } = request;
  const [unit, what] = [isUnitName(service) ? service : `${service}.service`, resolve(source)];
  const mount = { unit, what, where: request.target ?? what, readOnly, mkdir };
  try {
    if (!isUnitName(unit)) throw new StcError("invalid-argument", "that is not the name of a unit");
    if (!local && !source.startsWith("/"))
      throw new StcError("invalid-argument", "with --host or --machine, a path must be absolute");
    if (!mount.where.startsWith("/"))
      throw new StcError("invalid-argument", "the path inside the service must be absolute");
    if (!dryRun) await manager.mountIntoUnit(mount, request.imageOptions);
  } catch (error) {
    throw withPrefix(`cannot mount ${source} in ${service}`, error);
  }
  return mount;
}
