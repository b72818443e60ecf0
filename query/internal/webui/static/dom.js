// Builds elements. Strings always become text nodes, so no value is ever read as markup.

/** @typedef {Node | string | number | false | null | undefined} Child */
/** @typedef {Record<string, string | number | boolean | undefined | ((event: any) => unknown)>} Attributes */

/** Control characters and direction overrides could make one value look like another. */
const hidden = /[\u0000-\u0008\u000b\u000c\u000e-\u001f\u007f-\u009f\u202a-\u202e\u2066-\u2069]/g;

/** @param {Element} element @param {...(Child | Child[])} children */
export function fill(element, ...children) {
  const shown = children.flat().filter((child) => child !== false && child != null);
  element.replaceChildren(...shown.map((child) => child instanceof Node ? child
    : String(child).replace(hidden, (c) => '\\u' + c.charCodeAt(0).toString(16).padStart(4, '0'))));
}

/**
 * @template {Element} E
 * @param {E} element @param {Attributes} attributes @param {(Child | Child[])[]} children
 */
function build(element, attributes, children) {
  for (const [name, value] of Object.entries(attributes)) {
    if (typeof value === 'function') element.addEventListener(name.slice(2), value);
    else if (value !== false && value !== undefined) element.setAttribute(name, value === true ? '' : String(value));
  }
  fill(element, ...children);
  return element;
}

/**
 * @template {keyof HTMLElementTagNameMap} T
 * @param {T} tag @param {Attributes} attributes @param {...(Child | Child[])} children
 */
export const h = (tag, attributes = {}, ...children) => build(document.createElement(tag), attributes, children);

const drawings = {
  search: 'M7 12A5 5 0 1 0 7 2a5 5 0 0 0 0 10Zm3.6-1.4L14 14',
  clock: 'M8 14A6 6 0 1 0 8 2a6 6 0 0 0 0 12ZM8 5v3l2 1.5',
  download: 'M8 2v8M4.5 7 8 10.5 11.5 7M3 13.5h10',
  close: 'M4 4l8 8M12 4l-8 8',
  minus: 'M4 8h8',
  chevron: 'M4.5 6.5 8 10l3.5-3.5',
  check: 'M3 8.5 6.5 12 13 4.5',
  theme: 'M13.5 9.5A6 6 0 0 1 6.5 2.5a6 6 0 1 0 7 7Z',
  lock: 'M3.5 7h9v6.5h-9ZM5.5 7V5a2.5 2.5 0 0 1 5 0v2',
  shield: 'M8 1.5 13.5 3.5v4c0 3.5-2.5 6-5.5 7-3-1-5.5-3.5-5.5-7v-4ZM5.5 8l2 2 3-3.5',
};

/** @param {keyof typeof drawings} name */
export function icon(name) {
  /** @param {string} tag */
  const create = (tag) => document.createElementNS('http://www.w3.org/2000/svg', tag);
  return build(create('svg'), { class: 'icon', viewBox: '0 0 16 16', 'aria-hidden': 'true' }, [build(create('path'), { d: drawings[name] }, [])]);
}

/** @param {keyof typeof drawings} name @param {string} label @param {() => unknown} onclick */
export const iconButton = (name, label, onclick) => h('button', { type: 'button', class: 'quiet square', 'aria-label': label, title: label, onclick }, icon(name));

/** @param {string} label @param {HTMLElement} control @param {string} [hint] */
export const field = (label, control, hint) => h('label', { class: 'field' }, h('span', {}, label), control, hint && h('small', {}, hint));

/** @param {string} label @param {HTMLInputElement} box */
export const checkbox = (label, box) => h('label', { class: 'choice' }, box, label);

/** Where there is no room, a long id loses its middle, because ids often start alike. @param {string} text */
export function elided(text) {
  const [, start, end] = text.match(/^([!-~]{12,})([!-~]{12})$/) ?? ['', text, ''];
  return h('span', { class: 'elided' }, h('span', {}, start), end);
}

/** @param {string} text @param {string} tone is good, warning, error or plain */
export const badge = (text, tone) => h('span', { class: 'badge ' + tone }, text);

/** @param {string} title @param {...Child} more */
export const notice = (title, ...more) => h('div', { class: 'notice' }, h('strong', {}, title), ...more);

/** @param {unknown} error */
export const failure = (error) => h('p', { class: 'failure', role: 'alert' }, error instanceof Error ? error.message : String(error));

/** @param {Child} text */
export const success = (text) => h('p', { class: 'success' }, icon('check'), text);

/** @param {number} n @param {string} [noun] */
export const count = (n, noun) => n.toLocaleString('en') + (noun ? ` ${noun}${n === 1 ? '' : 's'}` : '');

/**
 * A form that runs action once at a time, and shows its result or its error.
 * @param {string} verb @param {(Child | Child[])[]} controls @param {(result: HTMLElement) => Promise<Child | void>} action
 */
export function form(verb, controls, action) {
  const button = h('button', { class: 'primary' }, verb);
  const result = h('div', { class: 'result', role: 'status' });
  /** @param {SubmitEvent} event */
  async function onsubmit(event) {
    event.preventDefault();
    if (button.ariaDisabled) return;
    button.ariaDisabled = 'true';
    fill(result);
    fill(result, await action(result).catch(failure) ?? null);
    button.ariaDisabled = null;
  }
  return h('form', { onsubmit }, ...controls, h('div', { class: 'actions' }, button), result);
}

/** Opens a modal dialog, which removes itself when it closes. @param {string} title @param {...Child} content */
export function dialog(title, ...content) {
  /** @type {HTMLDialogElement} */
  const box = h('dialog', { 'aria-label': title, onclose: () => box.remove() },
    h('header', {}, h('h2', {}, title), iconButton('close', 'Close', () => box.close())), ...content);
  document.body.append(box);
  box.showModal();
  return box;
}

/** Asks before an action, in a dialog that stays open if it fails. @param {string} verb @param {string} warning @param {() => Promise<unknown>} action */
export function confirmed(verb, warning, action) {
  const box = dialog(verb + '?', form(verb, [h('p', {}, warning)], async () => {
    await action();
    box.close();
  }));
}
