import { domainLabels } from "@virtbus/conf";
import type { DomainRecord } from "@virtbus/protocol";
import type { Labels, Target } from "./roles.js";

const known = new WeakMap<DomainRecord, Labels>();

export function labelsOf(record: DomainRecord): Labels {
  const labels = known.get(record) ?? (record.xml ? domainLabels(record.xml) : new Map());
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
