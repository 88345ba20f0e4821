/** A word that tells this process's units and files from all others'. It is no secret. */
export function uniqueToken(): string {
  return `${process.pid}-${Math.random().toString(36).slice(2, 10)}`;
}
