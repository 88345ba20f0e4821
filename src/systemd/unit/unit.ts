export type UnitType = "mount" | "automount" | "service" | "scope";

export type Section = "Unit" | "Mount" | "Automount" | "Service" | "Scope";

export type BusValue = string | number | bigint | boolean | Buffer | readonly BusValue[];

/** A property as StartTransientUnit takes it. */
export interface BusProperty {
  readonly name: string;
  readonly signature: string;
  readonly value: BusValue;
}

/** One setting in both its forms, so that what a dry run prints is what a real run sends. */
export interface Setting {
  readonly name: string;
  /** As it was given: the items of a list are not quoted here. */
  readonly value: string;
  readonly section: Section;
  /** Its line in a unit file. */
  readonly line: string;
  readonly properties: readonly BusProperty[];
}

export interface Unit {
  readonly name: string;
  readonly type: UnitType;
  readonly settings: readonly Setting[];
}

export const SECTION_OF: Readonly<Record<UnitType, Section>> = {
  mount: "Mount",
  automount: "Automount",
  service: "Service",
  scope: "Scope",
};

/** The unit as a file, under a comment with its name. */
export function unitText({ name, type, settings }: Unit): string {
  const sections = ["Unit", SECTION_OF[type]].flatMap((section) => {
    const lines = settings.filter((setting) => setting.section === section).map((setting) => `${setting.line}\n`);
    return lines.length === 0 ? [] : `[${section}]\n${lines.join("")}`;
  });
  return `# ${name}\n${sections.join("\n")}`;
}

/** Every value that a setting has in the unit. A list gives its items. */
export function settingValues(unit: Unit, name: string): string[] {
  return unit.settings
    .filter((setting) => setting.name === name)
    .flatMap(({ value, properties: [first] }) => (first?.signature === "as" ? (first.value as string[]) : value));
}
