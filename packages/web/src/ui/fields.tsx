import type { ComponentChildren, VNode } from "preact";

export function Field({
  label,
  hint,
  children,
}: {
  label: string;
  hint?: string;
  children: ComponentChildren;
}): VNode {
  return (
    <div class="field">
      {/* biome-ignore lint/a11y/noLabelWithoutControl: the control is among the children */}
      <label>
        <span>{label}</span>
        {children}
      </label>
      {hint && <small class="quiet">{hint}</small>}
    </div>
  );
}

export function NameField(): VNode {
  return (
    <Field label="Name">
      <input name="name" required autocomplete="off" spellcheck={false} />
    </Field>
  );
}

export function NumberField({
  label,
  name,
  initial,
}: {
  label: string;
  name: string;
  initial: number;
}): VNode {
  return (
    <Field label={label}>
      <input type="number" name={name} defaultValue={String(initial)} min={1} required />
    </Field>
  );
}

export function Choice({
  label,
  name,
  hint,
  options,
}: {
  label: string;
  name: string;
  hint?: string;
  options: [value: string, text: string][];
}): VNode {
  return (
    <Field label={label} hint={hint}>
      <select name={name} required>
        {options.map(([value, text]) => (
          <option key={value} value={value}>
            {text}
          </option>
        ))}
      </select>
    </Field>
  );
}

export function Check({ label, name }: { label: string; name: string }): VNode {
  return (
    <label class="check">
      <input type="checkbox" name={name} defaultChecked />
      {label}
    </label>
  );
}

export function XmlField({ initial }: { initial?: string }): VNode {
  return (
    <Field label="Domain XML">
      <textarea name="xml" rows={16} required spellcheck={false} defaultValue={initial} />
    </Field>
  );
}

export function textIn(form: FormData, name: string): string {
  return String(form.get(name) ?? "");
}

interface SegmentsProps<Value> {
  label: string;
  name: string;
  options: readonly Value[];
  value: NoInfer<Value>;
  textOf(value: NoInfer<Value>): string;
  onChange(value: NoInfer<Value>): void;
}

/** One of a few, side by side. */
export function Segments<Value extends string>({
  label,
  name,
  options,
  value,
  textOf,
  onChange,
}: SegmentsProps<Value>): VNode {
  return (
    <fieldset class="segments" aria-label={label}>
      {options.map((one) => (
        <label key={one}>
          <input
            type="radio"
            name={name}
            value={one}
            checked={one === value}
            onChange={() => onChange(one)}
          />
          {textOf(one)}
        </label>
      ))}
    </fieldset>
  );
}
