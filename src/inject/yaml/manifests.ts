// The Kubernetes objects in all the input, whether in documents or in lists, and the output.
import { MultiMap } from '../../basics/multimap.ts';
import { appendItems, toYaml } from './edit.ts';
import { Field } from './field.ts';
import type { TextFile } from './input.ts';
import { jsonAsList } from './json.ts';
import { Source } from './source.ts';

/** Gives the keys under which an object can be looked up. */
export type Index = (object: Field) => string[];

export class Manifests {
  readonly objects: Field[];
  private readonly sources: Source[];
  /** The items of the List that is the whole input, if one is. */
  private readonly onlyList: Field | undefined;
  private readonly indexes = new Map<Index, MultiMap<Field>>();

  constructor(files: TextFile[]) {
    this.sources = files.map((file) => new Source({ ...file, text: jsonAsList(file.text) }));
    const roots = this.sources.flatMap((source) =>
      source.outline.documents.filter(Boolean).map((data) => new Field(source, data)),
    );
    this.objects = roots.flatMap(objectsIn);
    const [first] = roots;
    const isAlone = this.sources.length === 1 && first?.source.outline.documents.length === 1;
    this.onlyList = isAlone && kindOf(first) === 'List' ? first.get('items') : undefined;
  }

  /** Each index is built once, so that many workloads do not each search all objects. */
  lookUp(index: Index, key: string): ReadonlySet<Field> {
    let built = this.indexes.get(index);
    if (!built) {
      this.indexes.set(index, (built = new MultiMap()));
      for (const object of this.objects) for (const each of index(object)) built.add(each, object);
    }
    return built.get(key);
  }

  /** The input with its changes, followed by new objects. Call it once. */
  print(added: object[]): string {
    const last = this.sources.at(-1);
    if (this.onlyList) appendItems(this.onlyList, added);
    else if (last && added.length > 0) {
      const { length } = last.text;
      const documents = added.map((object) => `---\n${toYaml(object)}`).join('');
      last.change({ start: length, end: length, text: lineBreakAfter(last.text) + documents });
    }
    const output = this.sources
      .map(String)
      .reduce((before, text) => `${before}${lineBreakAfter(before)}---\n${text}`);
    // kubectl takes all for JSON if the start is.
    return !this.onlyList && /^\s*\{/.test(output) ? `---\n${output}` : output;
  }
}

export function kindOf(object: Field): string {
  return object.get('kind').text ?? '';
}

function objectsIn(root: Field): Field | Field[] {
  return kindOf(root).endsWith('List') ? root.get('items').items.flatMap(objectsIn) : root;
}

function lineBreakAfter(text: string): string {
  return text === '' || text.endsWith('\n') ? '' : '\n';
}
