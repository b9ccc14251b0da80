/** Undoes the step before, if this one fails. Why it failed is what the user needs to know. */
export async function orUndo<Result>(step: Promise<Result>, undo: () => Promise<unknown>): Promise<Result> {
  try {
    return await step;
  } catch (error) {
    await undo().catch(() => {});
    throw error;
  }
}
