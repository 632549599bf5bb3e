// Merges kubeconfig files. The first to define a name supplies the whole entry.
import { dirname, resolve } from 'node:path';
import { messageOf } from '../../basics/errors.ts';
import { type PemSource, readNamedFile } from '../auth/login.ts';
import { BadClusterConfig } from './config.ts';
import { ConfigFields } from './fields.ts';

export interface KubeconfigEntry {
  fields: ConfigFields;
  /** The folder of the entry's file. Relative paths are resolved against it. */
  folder: string;
}

export type EntryKind = 'context' | 'cluster' | 'user';

export const NO_ENTRY: KubeconfigEntry = { fields: ConfigFields.NONE, folder: '' };

export class KubeconfigFiles {
  private readonly files: KubeconfigEntry[];

  constructor(paths: string[]) {
    this.files = paths.map((path) => ({
      fields: ConfigFields.parse(readConfigFile('kubeconfig', path), `kubeconfig ${path}`),
      folder: dirname(path),
    }));
  }

  get currentContext(): string {
    return this.files.map(({ fields }) => fields.text('current-context')).find(Boolean) ?? '';
  }

  namesOf(kind: EntryKind): string[] {
    return this.files.flatMap(({ fields }) => fields.sections(`${kind}s`).map((each) => each.text('name')));
  }

  find(kind: EntryKind, name: string): KubeconfigEntry | undefined {
    for (const { fields, folder } of this.files) {
      const item = fields.sections(`${kind}s`).find((each) => each.text('name') === name);
      if (item) return { fields: item.section(kind), folder };
    }
    return undefined;
  }
}

export function readConfigFile(name: string, path: string): string {
  try {
    return readNamedFile(name, path);
  } catch (error) {
    throw new BadClusterConfig(`${messageOf(error)}; correct the file or its path`);
  }
}

export function pathAt({ fields, folder }: KubeconfigEntry, key: string): string | undefined {
  const path = fields.text(key);
  return path ? resolve(folder, path) : undefined;
}

/** A certificate or key is either in `NAME-data`, or in the file that `NAME` names. */
export function pemAt(entry: KubeconfigEntry, name: string): PemSource | undefined {
  const base64 = entry.fields.text(`${name}-data`);
  if (base64) return { base64 };
  const file = pathAt(entry, name);
  return file ? { name, file } : undefined;
}
