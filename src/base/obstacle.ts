/** Why the boot would not do what a line says. */
export interface Obstacle {
  readonly cause: string;
  /** What cures it, with the command for that. */
  readonly remedy: string;
}
