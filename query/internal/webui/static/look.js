// The name and the colours of the page, which a platform can make its own.

import { framed } from './api.js';
import { fill, h } from './dom.js';
import { go } from './state.js';

/** @typedef {{theme?: unknown, name?: unknown, font?: unknown, colors?: Record<string, unknown>}} Look */

/** The variable of viewer.css behind each colour. */
const variables = { accent: '--accent', background: '--page', surface: '--card', text: '--text', muted: '--muted', border: '--line' };

/** Null stands for Annal's own. @type {string | null} */
let name = framed ? '' : null;
let subject = '';
const sign = h('span', { class: 'brand' });

function draw() {
  fill(sign, name === null ? [h('img', { src: 'viewer/icon.svg', alt: '', width: 24, height: 24 }), h('b', { class: 'own' }, 'Annal')] : name && h('b', {}, name) || null);
  document.title = [subject, name ?? 'Annal'].filter(Boolean).join(' · ') || 'Audit log';
  if (name !== null) document.querySelector('link[rel=icon]')?.setAttribute('href', 'viewer/plain.svg');
}

/** Whether the page passes for a part of a platform, whose customers need not hear of Annal. */
export const isWhiteLabel = () => name !== null;

export function brand() {
  draw();
  return sign;
}

/** @param {string} text says what the tab shows */
export function entitle(text) {
  subject = text;
  draw();
}

/** Changes what a look names. A value that is no colour, or no list of fonts, restores the default. @param {Look} look */
export function dress(look) {
  const root = document.documentElement;
  /** @param {string} variable @param {string} property @param {unknown} value */
  function set(variable, property, value) {
    if (value === undefined) return;
    const isValid = typeof value === 'string' && !/var\(|url\(|\\/i.test(value) && CSS.supports(property, value);
    root.style.setProperty(variable, isValid ? value : null);
    root.classList.toggle('given' + variable.slice(1), isValid); // such as given-accent, from which others are mixed
    if (!isValid && value) console.warn(`The audit log ignores ${JSON.stringify(value)}, which is no ${property}.`);
  }
  for (const [color, variable] of Object.entries(variables)) set(variable, 'color', look.colors?.[color]);
  set('--font', 'font-family', look.font);
  if (look.theme === 'light' || look.theme === 'dark' || look.theme === '') go({ theme: look.theme }, true);
  if (typeof look.name === 'string') name = look.name.slice(0, 100);
  draw();
}

/** The look that the address asks for. Read it before the view changes, which drops these parts. @returns {Look | null} */
export function lookOfLink() {
  const given = Object.fromEntries(new URLSearchParams(location.hash.slice(1)));
  if (!['name', 'font', ...Object.keys(variables)].some((part) => part in given)) return null;
  return { name: given.name, font: given.font, colors: Object.fromEntries(Object.keys(variables).map((color) => [color, given[color]])) };
}
