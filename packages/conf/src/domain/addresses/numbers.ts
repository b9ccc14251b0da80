/** Returns a function that hands out the numbers that are not among `used`, lowest first from `first` on. */
export function unusedNumbers(used: (number | undefined)[], first = 0): () => number {
  const taken = new Set(used);
  let next = first;
  return () => {
    while (taken.has(next)) next++;
    return next++;
  };
}
