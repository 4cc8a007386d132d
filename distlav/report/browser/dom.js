// Making elements. Text enters the document as text, never as HTML.
"use strict";

function fill(node, attributes, children) {
  for (const [name, value] of Object.entries(attributes)) {
    if (value !== undefined) node.setAttribute(name, value);
  }
  node.append(...children.flat(Infinity).filter(Boolean));
  return node;
}

function html(tag, attributes = {}, ...children) {
  return fill(document.createElement(tag), attributes, children);
}

function svg(tag, attributes = {}, ...children) {
  return fill(document.createElementNS("http://www.w3.org/2000/svg", tag), attributes, children);
}

function address(kind, id) {
  return `#${kind}=${encodeURIComponent(id)}`;
}

function link(kind, id, text = `${kind} ${id}`) {
  return html("a", { href: address(kind, id) }, text);
}

function badge(status) {
  return status && html("span", { "data-status": status }, status);
}

// The parts that are not empty, with a separator between them.
function joined(parts, separator = " · ") {
  return parts.filter(Boolean).flatMap((part, k) => (k ? [separator, part] : [part]));
}

const capital = (text) => text.charAt(0).toUpperCase() + text.slice(1);
const grouped = (number) => number.toLocaleString("en");
const percent = (share) => `${100 * share}%`;
const clamp = (value, low, high) => Math.min(Math.max(value, low), high);
