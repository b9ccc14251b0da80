/** Returns a function that hands out the numbers that are not among `used`, lowest first. */
export function unusedNumbers(used: (number | undefined)[]): () => number {
  const taken = new Set(used);
  let next = 0;
  return () => {
    while (taken.has(next)) next++;
    return next++;
  };
}
