import type { Context } from "../../jobs/context.ts";
import { pathUnitName } from "../../systemd/unit/name.ts";
import { INFINITY } from "../../systemd/unit/time-span.ts";

/** The keys are those of systemctl list-automounts. */
export interface Automount {
  readonly what: string;
  readonly where: string;
  readonly mounted: boolean;
  /** In microseconds. */
  readonly idle_timeout: number | undefined;
  readonly unit: string;
}

export async function listAutomounts({ manager }: Context): Promise<Automount[]> {
  const armed = (await manager.listUnitsByPatterns(["*.automount"])).filter(({ active }) => active !== "inactive");
  const rows = armed.map(async ({ name: unit }): Promise<Automount> => {
    const { Where, TimeoutIdleUSec: idle } = await manager.properties(unit, "Automount");
    const mount = pathUnitName(String(Where), "mount");
    const [what, state] = await Promise.all([
      manager.property<string>(mount, "Mount", "What"),
      manager.property<string>(mount, "Unit", "ActiveState"),
    ]);
    return {
      what,
      where: String(Where),
      mounted: state === "active",
      idle_timeout: idle && idle !== INFINITY ? Number(idle) : undefined,
      unit,
    };
  });
  return (await Promise.all(rows)).sort((one, other) => (one.where < other.where ? -1 : 1));
}
