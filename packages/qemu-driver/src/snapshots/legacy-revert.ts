/**
 * The first release kept the note of a revert that it had refused, just like that of one which a crash
 * cut short. The caller may have been told of an error, so such a revert is never carried out.
 */
import { domainXml, sourcePath } from "@virtbus/conf";
import { storedForm } from "@virtbus/lifecycle";
import { snapshotsOf } from "../history/moments.js";
import { spliceDefined } from "../history/rewriting.js";
import type { Scope } from "../history/scope.js";
import { usesOf } from "../history/uses.js";
import { isCoveredBy } from "../images/qcow2-layout.js";
import { tagFor } from "./internal.js";
import { isExternal } from "./layout.js";
import { copyOf } from "./revert-steps.js";

/** An overlay whose base has already been rolled back reads as before on the copy of that base. */
async function moveOntoCopy(scope: Scope, name: string, of: string, path: string): Promise<void> {
  const uses = await usesOf(scope, true);
  const present = uses.find(({ snapshot, keys }) => !snapshot && keys.indexOf(of) > 0);
  const [base, ...below] = present?.chain.slice(present.keys.indexOf(of)) ?? [];
  const isCopyInUse = uses.some(({ keys }) => keys.includes(path));
  if (!base || !sourcePath(base) || !isCopyInUse || !(await isCoveredBy(of, [name, tagFor(name)]))) return;
  await spliceDefined(scope, { at: of, tail: [copyOf(base, path), ...below], onTop: false });
}

export async function withdrawLegacyRevert(scope: Scope): Promise<void> {
  const { books, domain, domains } = scope;
  const book = books.of(domain);
  const { revert } = book;
  if (!revert) return;
  const snapshot = snapshotsOf(book).find(revert.name);
  const config = revert.config && storedForm(domainXml.parseStored(revert.config)).xml;
  // Only the last write is missing if the domain is already defined on the revert's new overlays.
  const stands = snapshot && isExternal(snapshot.definition) && config && config === domain.config?.xml;
  if (!stands && !domain.run) {
    for (const { of, path } of revert.copies) await moveOntoCopy(scope, revert.name, of, path);
    domains.log.warn(
      `an unfinished revert of '${domain.name}' to '${revert.name}' is withdrawn. Some of its disks may have been rolled back: revert again if you want all of them to be`,
    );
  }
  await books.update(domain, { revert: undefined, current: stands ? revert.name : book.current });
}
