// Works out which question the flags and the arguments of `explain` ask.
import { createReadStream, readdirSync, statSync } from 'node:fs';
import { join } from 'node:path';
import { counted } from '../basics/units.ts';
import type { NamedSubject, Topic } from '../inspect/explain/read/subjects.ts';
import { desiredIn } from '../inspect/what-if/read/manifest.ts';
import type { WhatIf } from '../inspect/what-if/read/topic.ts';
import { type Input, readInputs } from '../yaml/input.ts';
import { parseSubjects } from './subjects.ts';
import { BadUsage } from './usage.ts';

export interface ExplainOptions {
  className: string | undefined;
  bytes: bigint | undefined;
  replicas: number | undefined;
  files: string[];
  recursive: boolean;
  /** The values of `-A` and `-n`. */
  everywhere: boolean;
  namespace: string | undefined;
}

/** It gets the namespace of `-n` or of the kubeconfig's context. */
export type TopicIn = (namespace: string) => Topic | WhatIf;

// Nobody asks for a volume this small on purpose.
const SMALLEST_LIKELY_SIZE = 1_000_000n;

/** It finds what is wrong with the command line before the cluster is asked anything. */
export async function topicOf(
  args: readonly string[],
  options: ExplainOptions,
  warn: (sentence: string) => void,
): Promise<TopicIn> {
  const { className, bytes, replicas, files, everywhere } = options;
  checkUsage(args, options);
  if (everywhere && options.namespace !== undefined)
    warn('-n has no effect beside -A, so all namespaces are covered.');
  if (options.recursive && files.length === 0) warn('-R has no effect without -f.');
  if (bytes !== undefined && bytes < SMALLEST_LIKELY_SIZE)
    warn(
      `--size means only ${counted(Number(bytes), 'byte')} here. Did you mean a unit such as Mi or Gi? A small "m" means thousandths.`,
    );

  if (files.length > 0) {
    const texts = await readInputs(files.flatMap((name) => inputsOf(name, options.recursive)));
    return (name) => ({
      form: 'apply',
      desired: desiredIn(texts, { name, isExplicit: options.namespace !== undefined }),
    });
  }
  if (className !== undefined && bytes !== undefined) return () => ({ form: 'size', className, bytes });
  const given = parseSubjects(args);
  const only = <Kind extends string>(
    kinds: readonly Kind[],
    problem: string,
  ): { kind: Kind; name: string }[] =>
    given.map(({ kind, name }) => {
      const known = kinds.find((each) => each === kind);
      if (!known) throw new BadUsage(`${problem}, so it cannot go with the ${kind} "${name}".`);
      return { kind: known, name };
    });
  if (replicas !== undefined) {
    const subjects = only(
      ['StatefulSet', 'Deployment', 'ReplicaSet'],
      '--replicas is for a StatefulSet, a Deployment or a ReplicaSet',
    );
    return (namespace) => ({ form: 'scale', subjects, namespace, replicas });
  }
  if (bytes !== undefined) {
    const subjects = only(
      ['PersistentVolumeClaim', 'StatefulSet'],
      '--size asks about a new PVC, or about expanding a PVC or those of a StatefulSet',
    );
    return (namespace) => ({ form: 'expand', subjects, namespace, bytes });
  }
  const subjects = given.filter((subject): subject is NamedSubject => subject.kind !== 'Node');
  if (subjects.length < given.length) {
    const nodes = only(['Node'], 'A node asks whether it can be retired').map(({ name }) => name);
    return () => ({ form: 'retire', nodes });
  }
  if (subjects.length > 0) return (namespace) => ({ form: 'subjects', subjects, namespace });
  return (namespace) => ({ form: 'pending', namespace: everywhere ? undefined : namespace });
}

function checkUsage(
  [subject]: readonly string[],
  { className, bytes, replicas, files, everywhere }: ExplainOptions,
): void {
  const sizeFlag = className !== undefined ? '--class' : bytes !== undefined ? '--size' : undefined;
  const [flag, other] = [files.length > 0 && '-f', replicas !== undefined && '--replicas', sizeFlag].flatMap(
    (each) => each || [],
  );
  const refuse = (holds: boolean, message: string): void => {
    if (holds) throw new BadUsage(message);
  };
  refuse(other !== undefined, `${flag} and ${other} ask different questions, so they cannot go together.`);
  refuse(
    flag === '-f' && subject !== undefined,
    `-f cannot go with "${subject}". For several files, repeat -f or name their folder.`,
  );
  refuse(
    flag === '--class' && subject !== undefined,
    `--class asks about a PVC that does not exist yet, so it cannot go with "${subject}".`,
  );
  refuse(
    flag === '--class' ? bytes === undefined : flag === '--size' && subject === undefined,
    `${flag} is not enough to say what to explain. Use --class NAME together with --size 50Gi, or pvc/NAME with --size.`,
  );
  refuse(
    flag === '--replicas' && subject === undefined,
    '--replicas needs a workload, as in "explain sts/NAME --replicas 5".',
  );
  refuse(
    everywhere && (subject ?? flag) !== undefined,
    `-A lists the pending pods, so it cannot go with "${subject ?? flag}"; for one subject, use -n.`,
  );
}

/** As with kubectl, a folder stands for its YAML and JSON files. */
function inputsOf(name: string, recursive: boolean): Input[] {
  if (name === '-') return [{ name: 'stdin', open: () => process.stdin }];
  if (/^https?:\/\//.test(name))
    throw new BadUsage(`-f does not fetch "${name}". Pipe the file into "explain -f -".`);
  const isFolder = (path: string): boolean =>
    statSync(path, { throwIfNoEntry: false })?.isDirectory() ?? false;
  const paths = isFolder(name)
    ? readdirSync(name, { recursive, encoding: 'utf8' })
        .sort()
        .map((file) => join(name, file))
        .filter((path) => /\.(json|ya?ml)$/.test(path) && !isFolder(path))
    : [name];
  if (paths.length === 0)
    throw new BadUsage(
      `The folder ${name} has no file that ends in .yaml, .yml or .json.${recursive ? '' : ' With -R, its folders are read too.'}`,
    );
  return paths.map((path) => ({ name: path, open: () => createReadStream(path) }));
}
