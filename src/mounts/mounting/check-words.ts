import { parseOwnerMapping } from "../../formats/id-map.ts";
import type { Context } from "../../jobs/context.ts";
import { readMounts } from "../../jobs/read-mounts.ts";
import { lookUpOwner } from "../../probe/users.ts";
import { isBind } from "../../systemd/unit/mount-options.ts";
import { planMount } from "../plan/plan.ts";
import type { MountRequest } from "../plan/request.ts";
import { candidateMountPoints } from "./mount-points.ts";

/**
 * Refuses each mistake in a request that can be found without its disk: properties, options, times, the owner and the
 * mount point. Call it before a key is asked for or a layer opens. It plans a mount of a source of which nothing is
 * known, so that it refuses just what the real plan would.
 */
export async function checkWords(context: Context, request: MountRequest): Promise<void> {
  const source = isBind(request.options, request.type)
    ? ({ kind: "bind", what: request.what } as const)
    : ({ kind: "planned", what: "/dev/unknown" } as const);
  const systemMounts = readMounts(context);
  const owner = request.owner === undefined ? undefined : await lookUpOwner(request.owner, context.host);
  if (request.mapOwner !== undefined) await lookUpOwner(parseOwnerMapping(request.mapOwner).user, context.host);
  const facts = { ...source, scope: context.host.scope, type: request.type, owner };
  const [mountPoint] = candidateMountPoints(context, request, source, facts, systemMounts);
  if (mountPoint) planMount({ ...request, stack: undefined }, facts, mountPoint);
}
