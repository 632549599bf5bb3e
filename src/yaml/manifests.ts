// Collects the Kubernetes objects from all documents and lists of the input, and prints the changed manifests.
import { MultiMap } from '../basics/multimap.ts';
import { appendItems, toYaml } from './edit.ts';
import { Field } from './field.ts';
import type { TextFile } from './input.ts';
import { jsonAsList } from './json.ts';
import { Source } from './source.ts';

/** Gives the keys under which an object can be looked up. */
export type IndexKeys = (object: Field) => string[];

export class Manifests {
  readonly objects: Field[];
  private readonly sources: Source[];
  /** If the whole input is one List, these are its items. */
  private readonly onlyList: Field | undefined;
  private readonly indexes = new Map<IndexKeys, MultiMap<Field>>();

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
  lookUp(index: IndexKeys, key: string): ReadonlySet<Field> {
    let built = this.indexes.get(index);
    if (!built) {
      this.indexes.set(index, (built = new MultiMap()));
      for (const object of this.objects) for (const each of index(object)) built.add(each, object);
    }
    return built.get(key);
  }

  /** Returns the input with its changes, followed by the new objects. It may be called only once. */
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
    // If the output starts with a brace, kubectl reads all of it as JSON. A leading `---` prevents that.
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
