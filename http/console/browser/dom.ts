type Attributes = Readonly<Record<string, string | number>>;
type Child = Node | string;

/** Text only ever enters the page as a text node or an attribute's value, so no key or value can become markup. */
function filled<E extends Element>(element: E, attributes: Attributes, children: Child[]): E {
  for (const [name, value] of Object.entries(attributes)) element.setAttribute(name, String(value));
  element.append(...children);
  return element;
}

export function html(tag: string, attributes: Attributes = {}, ...children: Child[]): HTMLElement {
  return filled(document.createElement(tag), attributes, children);
}

export function svg(tag: string, attributes: Attributes = {}, ...children: Child[]): SVGElement {
  return filled(document.createElementNS('http://www.w3.org/2000/svg', tag), attributes, children);
}

export function byId<E extends HTMLElement = HTMLElement>(id: string): E {
  return document.getElementById(id) as E;
}

/** Leaves alone what has not changed, so that a refresh takes away no focus, selection or tooltip. */
export function show(parent: Element, ...children: Element[]): void {
  const same = (child: Element, index: number): boolean => child.isEqualNode(parent.children[index] ?? null);
  if (children.length !== parent.children.length || !children.every(same)) parent.replaceChildren(...children);
}

export function table(headings: readonly (readonly [text: string, style?: string])[], rows: Element[]): HTMLElement {
  const head = headings.map(([text, style = '']) => html('th', { scope: 'col', class: style }, text));
  return html('table', {}, html('thead', {}, html('tr', {}, ...head)), html('tbody', {}, ...rows));
}

export function empty(text: string): HTMLElement {
  return html('p', { class: 'empty' }, text);
}

/** Offers names in a menu, and keeps the choice where it is still among them. */
export function offer(menu: HTMLSelectElement, names: readonly string[]): void {
  const chosen = menu.value;
  show(menu, ...names.map((name) => html('option', { value: name }, name)));
  if (names.includes(chosen)) menu.value = chosen;
}
