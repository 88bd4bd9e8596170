// Sends the form without leaving the page, and helps to fill in evidence. The server does all else.
"use strict";

const one = (selector, root = document) => root.querySelector(selector);
const all = (selector, root = document) => [...root.querySelectorAll(selector)];
const known = (name) => all("#names option").find((option) => option.value === name);
let unsaved = false;

function fitToNode(row) {
  const [node, time, state] = row.children;
  const option = known(node.value);
  if (!option) return;
  const states = JSON.parse(option.dataset.states);
  const chosen = [state.value, "failed"].find((name) => states.includes(name));
  state.replaceChildren(...states.map((name) => new Option(name, name, false, name === chosen)));
  time.readOnly = !("timed" in option.dataset);
  time.value = time.readOnly ? "" : time.value || one("form").dataset.end;
}

function addFinding(name) {
  const row = one("#finding").content.firstElementChild.cloneNode(true);
  one("#findings").append(row);
  row.children[0].value = name;
  fitToNode(row);
  row.children[name ? 2 : 0].focus();
  if (name) markStale();
}

function markStale() {
  one("form").classList.add("stale");
  one("#status").textContent = "The results are out of date.";
}

function prepare() {
  all("#findings .finding").forEach(fitToNode);
  const text = one("textarea");
  if (text.dataset.line && !text.hidden) {
    const lines = text.value.split("\n").slice(0, Number(text.dataset.line));
    const end = lines.join("\n").length;
    text.focus();
    text.setSelectionRange(end - lines.at(-1).length, end);
  }
}

function show(html, focused) {
  const before = one("form").elements.view.value;
  const scrolled = [".fields", "main", "textarea"].map((part) => [part, one(part).scrollTop]);
  const page = new DOMParser().parseFromString(html, "text/html");
  document.title = page.title;
  one("form").replaceWith(one("form", page));
  if (one("form").elements.view.value === before) {
    for (const [part, top] of scrolled) one(part).scrollTop = top;
    all("input, select").find((field) => field.name === focused)?.focus({ preventScroll: true });
  }
  unsaved &&= "edited" in one("form").dataset;
  prepare();
}

async function save(response) {
  const header = response.headers.get("Content-Disposition");
  const [, encoded] = header.match(/filename\*=UTF-8''([^;]+)/) ?? [];
  const link = document.createElement("a");
  link.download = encoded ? decodeURIComponent(encoded) : header.match(/filename="?([^";]+)/)[1];
  link.href = URL.createObjectURL(await response.blob());
  link.click();
  setTimeout(() => URL.revokeObjectURL(link.href), 60000);
}

document.addEventListener("submit", async (event) => {
  event.preventDefault();
  const [form, button, focused] = [event.target, event.submitter, document.activeElement.name];
  if (form.ariaBusy) return;
  const body = new URLSearchParams(new FormData(form, button));
  for (const group of all("[data-group][open]")) body.append("opened", group.dataset.group);
  unsaved ||= body.has("add") || body.has("remove");
  form.ariaBusy = "true";
  one("aside").inert = true; // what was typed now would be lost when the answer comes
  one("#status").textContent = "Calculating…";
  let status = "";
  try {
    const response = await fetch("/", { method: "POST", body });
    if (response.headers.has("Content-Disposition")) {
      await save(response);
      unsaved &&= button.value !== "model";
    } else if (response.ok || response.status === 422) {
      return show(await response.text(), focused);
    } else {
      status = `The server answered ${response.status}; its terminal may say why.`;
    }
  } catch {
    status = "The server does not answer. Your edits are still here.";
  }
  form.ariaBusy = null;
  one("aside").inert = false;
  one("#status").textContent = status;
});

document.addEventListener("input", ({ target }) => {
  if (target.name === "seen_node") fitToNode(target.parentElement);
  unsaved ||= target.name === "text" || target.name.startsWith("[");
  if (!target.name.startsWith("new_")) markStale();
});

document.addEventListener("click", ({ target }) => {
  const node = target.closest(".question [data-node]");
  if (node && known(node.dataset.node)) addFinding(node.dataset.node);
  if (target.id === "more-evidence") addFinding("");
  if (target.matches(".drop")) {
    target.parentElement.remove();
    markStale();
  }
});

addEventListener("beforeunload", (event) => unsaved && event.preventDefault());
prepare();
