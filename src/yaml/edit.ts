// Changes a manifest by replacing parts of its text. Every other byte stays as it is, including comments and spellings
// such as `0644`, `yes` and large numbers.
import { stringify } from 'yaml';
import type { Field, Layout } from './field.ts';
import { columnOf } from './syntax.ts';

/** Block YAML that Kubernetes reads as the same value, ending in a line break. */
export function toYaml(value: unknown): string {
  return stringify(value, { version: '1.1', compat: 'core', lineWidth: 0, aliasDuplicateObjects: false });
}

/** Replaces a string, and keeps its kind of quotes. The new word must be one that needs no quoting. */
export function replaceWord(field: Field, word: string): void {
  const { start, end } = layoutOf(field);
  const quote = /^["']/.exec(field.source.text.slice(start, end))?.[0] ?? '';
  field.source.change({ start, end, text: quote + word + quote });
}

/** Replaces a whole document, or one item of a list. */
export function replaceItem(item: Field, value: object): void {
  const { start, end, isFlow } = layoutOf(item);
  const text = isFlow
    ? asJson(value, item.source.text, start)
    : indent(toYaml(value), columnOf(item.source.text, start));
  item.source.change({ start, end, text });
}

/** Appends values to a list, which must already have at least one item. */
export function appendItems(list: Field, values: object[]): void {
  if (values.length === 0) return;
  const { text } = list.source;
  const { start, end, isFlow, lastItem } = layoutOf(list);
  if (isFlow) {
    const last = lastItem ?? { start, end };
    const lead = indentBefore(text, last.start);
    const separator = lead === undefined ? ', ' : `,\n${lead}`;
    const added = values.map((value) => separator + asJson(value, text, last.start));
    list.source.change({ start: last.end, end: last.end, text: added.join('') });
    return;
  }
  // Blank lines may belong to a block scalar, so the new items come after them.
  const at = end + (/^.*(\r?\n[ \t]*(?=\r?\n))*/.exec(text.slice(end))?.[0].length ?? 0);
  const margin = columnOf(text, start);
  list.source.change({
    start: at,
    end: at,
    text: `\n${' '.repeat(margin)}${indent(toYaml(values), margin)}`,
  });
}

/** Removes whole documents or items of lists. An item is removed with the separator between it and one that stays. */
export function removeItems(items: Field[]): void {
  const stays = ({ data }: Field): boolean => !items.some((item) => item.data === data);
  for (const item of items) {
    const siblings = item.parent?.items ?? [];
    const index = Number(item.key);
    const [previous, next] = [siblings[index - 1], siblings[index + 1]];
    let { start, end } = layoutOf(item);
    if (next && siblings.slice(index).some(stays)) end = unshared(next).start ?? end;
    else if (previous) start = layoutOf(previous).end;
    item.source.change({ start, end, text: '' });
  }
}

function unshared(field: Field): Field {
  return field.isShared
    ? field.refuse('this must change, but a YAML anchor shares it with another place; write it out in full')
    : field;
}

/** Returns where the field is written, without trailing white space. It fails if the field cannot be changed. */
function layoutOf(field: Field): Layout {
  const layout = unshared(field).layout ?? field.refuse('this must change, but it is missing');
  const { start, end } = layout;
  return { ...layout, end: start + field.source.text.slice(start, end).trimEnd().length };
}

/** Formats a value as JSON. It is indented if only white space precedes `offset` on its line, and compact otherwise. */
function asJson(value: object, text: string, offset: number): string {
  const lead = indentBefore(text, offset);
  return lead === undefined
    ? JSON.stringify(value)
    : JSON.stringify(value, null, 2).replaceAll('\n', `\n${lead}`);
}

/** Returns the white space from the start of the line to the offset, or undefined if anything else is there. */
function indentBefore(text: string, offset: number): string | undefined {
  let start = offset;
  while (text[start - 1] === ' ' || text[start - 1] === '\t') start--;
  return start === 0 || text[start - 1] === '\n' ? text.slice(start, offset) : undefined;
}

/** Indents all lines but the first. */
function indent(text: string, spaces: number): string {
  return text.trimEnd().replaceAll('\n', `\n${' '.repeat(spaces)}`);
}
