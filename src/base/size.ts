/** In powers of 1024, as lsblk prints sizes. */
export function formatSize(bytes: number): string {
  const power = Math.min(Math.floor(Math.log2(Math.max(bytes, 1)) / 10), 6);
  return `${Number((bytes / 1024 ** power).toFixed(1))}${"BKMGTPE"[power]}`;
}
