// Lets `status` and `explain` say what `check` knows about the StorageClasses that they show.
import { toJson } from '../../basics/text.ts';
import { Memo } from '../memo.ts';
import type { ClusterReader } from '../reader.ts';
import { type DriverRegistration, REGISTRATIONS } from '../sources.ts';
import { classAuditor } from './check.ts';
import type { AuditFacts } from './facts.ts';
import { type AuditFinding, type AuditResults, type FindingKey, findingsOf } from './findings.ts';

/** These findings make a published number differ from what the user expects. */
const ABOUT_NUMBERS: FindingKey[] = [
  'shared-segment',
  'invalid-annotation',
  'ineffective-setting',
  'duplicates',
  'overlapping-segments',
];

/** These findings say why a node has no object. They need the CSINodes. */
export const ABOUT_MISSING_OBJECTS: FindingKey[] = [
  'no-registered-nodes',
  'no-class-matches-a-node',
  'class-matches-no-node',
  'no-objects',
  'no-objects-while-failing',
  'missing-objects',
  'missing-objects-while-failing',
  'nodes-without-keys',
  'nodes-without-labels',
];

export type PartialAuditFacts = Omit<AuditFacts, 'registrations'> & {
  /** It is undefined if the CSINodes were not read. */
  registrations: readonly DriverRegistration[] | undefined;
};

export async function readRegistrations(reader: ClusterReader): Promise<DriverRegistration[] | undefined> {
  return (await reader.ifPossible.list(REGISTRATIONS, 'on which nodes the driver runs'))?.flat();
}

export class RelatedFindings {
  private readonly results = new Memo<AuditResults>();
  private auditor: ReturnType<typeof classAuditor> | undefined;
  private readonly driversOnNodes: ReadonlySet<string> | undefined;

  /** `facts` is undefined if the user may not read enough for an audit. */
  constructor(private readonly facts: PartialAuditFacts | undefined) {
    const registrations = facts?.registrations;
    this.driversOnNodes =
      registrations && new Set(registrations.map(({ driver, node }) => `${driver} ${node}`));
  }

  /** Returns undefined if the CSINodes were not read. */
  runsOn(driver: string, node: string): boolean | undefined {
    return this.driversOnNodes?.has(`${driver} ${node}`);
  }

  /** The findings of these kinds about one StorageClass. */
  find(className: string, keys: readonly FindingKey[]): AuditFinding[] {
    const { facts } = this;
    const storageClass = facts?.classes.find(({ name }) => name === className);
    if (!facts || !storageClass) return [];
    const audit = (this.auditor ??= classAuditor({ ...facts, registrations: facts.registrations ?? [] }));
    const results = this.results.get(className, () => audit(storageClass));
    const knowable = keys.filter(
      (key) => facts.registrations !== undefined || !ABOUT_MISSING_OBJECTS.includes(key),
    );
    return findingsOf(storageClass.provisioner, results, knowable);
  }

  /** Returns the findings to show beside an answer. The StorageClasses in `lackingRoom` also get those that say why. */
  toShow(
    classNames: Iterable<string>,
    lackingRoom: ReadonlySet<string>,
    more: FindingKey[] = [],
  ): AuditFinding[] {
    const findings = [...classNames].flatMap((name) =>
      this.find(name, [
        ...ABOUT_NUMBERS,
        ...more,
        ...(lackingRoom.has(name) ? [...ABOUT_MISSING_OBJECTS, 'no-room-and-no-volumes' as const] : []),
      ]),
    );
    return [...new Map(findings.map((finding) => [toJson(finding), finding])).values()];
  }
}
