import { scheduler } from "@virtbus/bus";
import { type FilterBinding, filterBindingXml, filterXml } from "@virtbus/conf";
import {
  type BindingRef,
  type FilterBindings,
  type Filters,
  type Handlers,
  hasFlag,
  ValidateFlag,
  virtError,
} from "@virtbus/protocol";
import type { Bindings } from "./bindings.js";
import type { FilterLibrary } from "./library.js";

export function filterHandlers(
  { registry }: FilterLibrary,
  bindings: Bindings,
): Handlers<typeof Filters, unknown> {
  return {
    connectListAllNWFilters({ needResults }) {
      const all = registry.all();
      return { filters: needResults ? all.map(({ ref }) => ref) : [], count: all.length };
    },

    nwFilterLookupByName: ({ name }) => ({ filter: registry.named(name).ref }),
    nwFilterLookupByUUID: (request) => ({ filter: registry.get(request).ref }),

    async nwFilterDefineXMLFlags({ xml, flags }) {
      const definition = filterXml.parse(xml);
      await scheduler.between("store a filter", xml.length);
      if (hasFlag(flags, ValidateFlag.VALIDATE)) filterXml.requireModelled(definition, "XML_INVALID_SCHEMA");
      return registry.introduce(definition, "define", async (filter) => {
        await bindings.define(filter, definition);
        return { filter: filter.ref };
      });
    },

    nwFilterUndefine: ({ filter }) =>
      registry.change(filter, "undefine", (found) => bindings.undefine(found)),
    nwFilterGetXMLDesc: ({ filter }) => ({ xml: filterXml.format(registry.get(filter).definition) }),
  };
}

const refOf = ({ device, reference }: FilterBinding): BindingRef => ({
  name: device,
  filter: reference.filter,
});

export function bindingHandlers(bindings: Bindings): Handlers<typeof FilterBindings, unknown> {
  function get(link: string): FilterBinding {
    const binding = bindings.find(link);
    if (!binding) throw virtError("NO_NWFILTER_BINDING", `no nwfilter binding for port dev '${link}'`);
    return binding;
  }

  return {
    connectListAllNWFilterBindings({ needResults }) {
      const all = bindings.all();
      return { bindings: needResults ? all.map(refOf) : [], count: all.length };
    },

    nwFilterBindingLookupByPortDev: ({ name }) => ({ binding: refOf(get(name)) }),

    async nwFilterBindingCreateXML({ xml }) {
      const binding = filterBindingXml.parse(xml);
      filterBindingXml.requireModelled(binding);
      if (bindings.find(binding.device))
        throw virtError("OPERATION_FAILED", `binding '${binding.device}' already exists`);
      await bindings.bind(binding);
      return { binding: refOf(binding) };
    },

    nwFilterBindingDelete: ({ binding }) => bindings.unbind(get(binding.name).device),
    nwFilterBindingGetXMLDesc: ({ binding }) => ({ xml: filterBindingXml.format(get(binding.name)) }),
  };
}
