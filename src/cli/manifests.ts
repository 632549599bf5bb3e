// The subcommand `manifests`, which prints what installs a publisher of declared sizes, and the flags and the output
// that it shares with `gate manifests`.
import type { Command } from 'commander';
import { FlagSet } from './flag-set.ts';
import { readSetup } from './inject-setup.ts';
import { declareResourceFlags } from './resource-flags.ts';
import { BadUsage } from './usage.ts';
import * as parse from './values.ts';

interface Place {
  image: string;
  namespace: string;
}

export function addManifests(program: Command): void {
  const command = program
    .command('manifests')
    .description('print the objects that publish declared sizes, without the gate')
    .allowExcessArguments(false);
  const place = declarePlace(command);
  const publishers = declarePublishers(command);
  command.action(async () => {
    const objects = await publishers(place());
    if (objects.length === 0)
      command.error(
        'error: name a provisioner with --provisioner; for a CSI driver that has GetCapacity, use "inject"',
      );
    await printObjects(objects);
  });
}

export function declarePlace(command: Command): () => Place {
  const flags = new FlagSet(command);
  // prettier-ignore
  const { image, namespace } = {
    image: flags.optional('--image <image>', parse.imageName, 'the image of csi-capacity; required'),
    namespace: flags.optional('-n, --namespace <name>', parse.namespace, 'the namespace to install in, which must exist (default: kube-system)'),
  };
  return () => ({
    image: image.value ?? command.error('error: give the image of csi-capacity with --image'),
    namespace: namespace.value ?? 'kube-system',
  });
}

/** The result gives the objects of all publishers, which are none without `--provisioner`. */
export function declarePublishers(command: Command): (place: Place) => Promise<object[]> {
  const flags = new FlagSet(command, 'Declared sizes:');
  // prettier-ignore
  const { provisioners, args } = {
    provisioners: flags.list('--provisioner <name>', parse.provisionerName, "add a publisher of the sizes that this provisioner's StorageClasses declare; may be repeated"),
    args: flags.list('--publisher-arg <flag>', parse.text, 'a flag for each publisher, as in --publisher-arg=--metrics-per-segment; may be repeated'),
  };
  const chosen = declareResourceFlags(command, "each publisher's", 'publisher-');
  return async (place) => {
    const { publisherArgs, publisherNameOf, publisherObjects } = await import('../publisher/manifests.ts');
    const [names, resources] = [[...new Set(provisioners.value)], chosen()];
    if (
      names.length === 0 &&
      args.value.length + Object.keys({ ...resources.requests, ...resources.limits }).length > 0
    )
      command.error('error: the flags for publishers have no effect without --provisioner');
    return names.flatMap((provisioner, index) => {
      const twin = names
        .slice(0, index)
        .find((other) => publisherNameOf(other) === publisherNameOf(provisioner));
      if (twin !== undefined)
        command.error(
          `error: the publishers of ${twin} and ${provisioner} would both be named ${publisherNameOf(twin)}`,
        );
      try {
        readSetup(publisherArgs(provisioner, args.value));
      } catch (error) {
        if (!(error instanceof BadUsage)) throw error;
        command.error(`error: the publisher would not start with this --publisher-arg: ${error.message}`);
      }
      return publisherObjects({ ...place, provisioner, flags: args.value, resources });
    });
  };
}

export async function printObjects(objects: readonly object[]): Promise<void> {
  const { dump } = await import('js-yaml');
  process.stdout.write(objects.map((object) => dump(object, { noRefs: true })).join('---\n'));
}
