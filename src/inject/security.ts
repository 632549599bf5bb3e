// Gives the sidecar the least privilege with which it can open the socket that csi-provisioner opens.
import { flagsOf } from './command-line.ts';
import type { InjectTarget } from './targets.ts';
import type { Field } from '../yaml/field.ts';

/** `none` names no user, so that OpenShift can assign one. */
export type User = number | 'none';

export function securityContextOf(
  target: InjectTarget,
  user: User,
  socketVolume: string | undefined,
): object {
  const own = target.provisioner.get('securityContext');
  const identity = {
    runAsNonRoot:
      (user === 'none' ? target.workload.pod.get('securityContext', 'runAsUser').number : user) !== 0,
    ...(user !== 'none' && { runAsUser: user, runAsGroup: own.get('runAsGroup').number }),
    seLinuxOptions: own.get('seLinuxOptions').data,
    readOnlyRootFilesystem: true,
  };
  // Under SELinux, only a privileged container may connect to the socket of another.
  if (own.get('privileged').boolean) return { ...identity, privileged: true };
  const needsOverride = user === 0 && hasDriverOfAnotherUser(target, socketVolume);
  return {
    ...identity,
    allowPrivilegeEscalation: false,
    capabilities: { drop: ['ALL'], add: needsOverride ? ['DAC_OVERRIDE'] : undefined },
    seccompProfile: { type: 'RuntimeDefault' },
  };
}

/**
 * Returns the user that a container runs as. csi-provisioner's image runs as root by default. With only `runAsNonRoot`,
 * the user comes from an image that is unknown here, so the result is `none`.
 */
export function userOf(container: Field, pod: Field): User {
  const setting = (name: string): Field[] =>
    [container, pod].map((each) => each.get('securityContext', name));
  const id = setting('runAsUser').find(({ number }) => number !== undefined)?.number;
  const isNonRoot = setting('runAsNonRoot').find(({ boolean }) => boolean !== undefined)?.boolean;
  return id ?? (isNonRoot ? 'none' : 0);
}

/**
 * Whether the sidecar needs DAC_OVERRIDE. Root can open another user's socket only with that capability, which
 * csi-provisioner has unless it drops it.
 */
function hasDriverOfAnotherUser(
  { workload, provisioner }: InjectTarget,
  socketVolume: string | undefined,
): boolean {
  const lists = (list: string): boolean =>
    provisioner
      .get('securityContext', 'capabilities', list)
      .items.some(({ text = '' }) => /^(all|dac_override)$/i.test(text));
  const mayBeDriver = (container: Field): boolean =>
    container.get('volumeMounts').items.some((mount) => mount.get('name').text === socketVolume) &&
    !flagsOf(container).some(({ name }) => name === 'csi-address');
  return (
    (lists('add') || !lists('drop')) &&
    workload.containers.some((container) => mayBeDriver(container) && userOf(container, workload.pod) !== 0)
  );
}
