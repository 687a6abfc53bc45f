export function byId<Type extends HTMLElement = HTMLElement>(id: string): Type {
  const element = document.querySelector<Type>(`#${id}`);
  if (!element) throw new Error(`the page has no element ${id}`);
  return element;
}

/** Leaves equal text alone, so that a selection survives and a screen reader stays quiet. */
export function setText(element: Element, text: string): void {
  if (element.textContent !== text) element.textContent = text;
}

/** Makes `parent` hold one copy of its template for each item. Copies are reused, and keep focus. */
export function fill(parent: HTMLElement, items: readonly Record<string, string>[]): void {
  const { content } = byId<HTMLTemplateElement>(`${parent.id}-item`);
  while (parent.children.length > items.length) parent.lastElementChild?.remove();
  while (parent.children.length < items.length) parent.append(content.cloneNode(true));
  items.forEach((item, index) => {
    const copy = parent.children[index] as HTMLElement;
    copy.dataset.tone = item.tone ?? '';
    for (const slot of copy.querySelectorAll<HTMLElement>('[data-slot]')) {
      setText(slot, item[slot.dataset.slot ?? ''] ?? '');
    }
  });
}
