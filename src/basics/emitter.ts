// Delivers one kind of event to its listeners synchronously. Where the order of two reactions matters, call both from
// one listener, so that a reader can see the order.

export class Emitter<Event = void> {
  private readonly listeners = new Set<(event: Event) => void>();

  on(listener: (event: Event) => void, until?: AbortSignal): void {
    if (until?.aborted) return;
    this.listeners.add(listener);
    until?.addEventListener('abort', () => this.listeners.delete(listener), { once: true });
  }

  emit(event: Event): void {
    for (const listener of this.listeners) listener(event);
  }

  next(isWanted: (event: Event) => boolean = () => true): Promise<Event> {
    return new Promise((resolve) => {
      const once = (event: Event): void => {
        if (!isWanted(event)) return;
        this.listeners.delete(once);
        resolve(event);
      };
      this.listeners.add(once);
    });
  }
}
