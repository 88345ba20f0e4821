/** A flag for --replace that holds in the trial, while the old mount is at `place`, and fails once that is gone. */
export function failsAfterTrial(place: string): string {
  return `-p AssertPathIsMountPoint=${place}`;
}
