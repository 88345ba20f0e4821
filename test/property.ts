import fc from "fast-check";

/** Every run tries the same cases. SEED picks others. */
fc.configureGlobal({ seed: Number(process.env.SEED ?? 1), numRuns: 300 });

export { fc };

export const bytes = fc.uint8Array({ maxLength: 40 }).map((array) => Buffer.from(array));

/** Rich in what systemd, mount(8) and terminals give a meaning to. */
export const awkwardText = fc.string({
  unit: fc.oneof(
    fc.constantFrom(..." \t\n\\\"'%$-./,;=#@x0é写\x1b\x7f\u202e"),
    fc.string({ unit: "grapheme", minLength: 1, maxLength: 1 }),
  ),
  maxLength: 20,
});

/** Text with one character removed, replaced or put in, which is where a parser's limits lie. */
export const damaged = (valid) =>
  fc.tuple(valid, fc.nat(), fc.constantFrom("", ..." =:+.-x0"), fc.nat(1)).map(([text, place, added, removed]) => {
    const at = place % (text.length + 1);
    return text.slice(0, at) + added + text.slice(at + removed);
  });

/** Counts how often a parser accepts and refuses. Any error but `foreseen` fails the test. */
export function outcomes(texts, parse, foreseen) {
  const counts = { accepted: 0, refused: 0 };
  for (const text of fc.sample(texts, 600)) {
    try {
      parse(text);
      counts.accepted++;
    } catch (error) {
      if (!(error instanceof foreseen)) throw error;
      counts.refused++;
    }
  }
  return counts;
}
