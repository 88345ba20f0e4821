import { ancestorsOf, isDevicePath } from "../base/paths.ts";
import { pathUnitName } from "../systemd/unit/name.ts";
import { settingValues, type Unit } from "../systemd/unit/unit.ts";

/** The units whose failure would fail these: those that they name, their devices, and the mounts above them. */
export function prerequisitesOf(units: readonly Unit[]): string[] {
  const names = units.flatMap((unit) => {
    const values = (...keys: string[]): string[] => keys.flatMap((key) => settingValues(unit, key));
    const paths = values("What", "Where", "RequiresMountsFor").filter((path) => path.startsWith("/"));
    return [
      ...values("Requires", "Requisite", "BindsTo"),
      ...paths.filter(isDevicePath).map((path) => pathUnitName(path, "device")),
      ...paths.flatMap((path) => [path, ...ancestorsOf(path)]).map((path) => pathUnitName(path, "mount")),
    ];
  });
  return [...new Set(names)].filter((name) => name !== units[0]?.name);
}
