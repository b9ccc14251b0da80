import { domainLabels, LABELS_URI } from "@virtbus/conf";
import type { DomainRecord } from "@virtbus/protocol";
import type { Labels, Target } from "./roles.js";

const METADATA_END = "\n  </metadata>";

const known = new WeakMap<DomainRecord, Labels>();

/** A hypervisor writes `<metadata>` near the start, on lines of its own, so the devices need not be parsed. */
function storedLabels(xml: string): Labels {
  if (!xml.includes(LABELS_URI)) return new Map();
  const end = xml.indexOf(METADATA_END);
  const isOnlyEnd = end >= 0 && !xml.includes("</metadata>", end + METADATA_END.length);
  return domainLabels(
    isOnlyEnd && !xml.includes("<!--") ? `${xml.slice(0, end)}${METADATA_END}</domain>` : xml,
  );
}

export function labelsOf(record: DomainRecord): Labels {
  const labels = known.get(record) ?? storedLabels(record.xml ?? "");
  known.set(record, labels);
  return labels;
}

/** Its XML is parsed only if a role asks for the labels. */
export function domainTarget(record: DomainRecord, name: string = record.dom.name): Target {
  return {
    name,
    get labels() {
      return labelsOf(record);
    },
  };
}
