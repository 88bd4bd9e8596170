// Sends the form without leaving the page, and fills it in from clicks and drops. The server does all else.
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

function addMark(name, state) {
  all("#marks .mark").find((row) => name && row.children[0].value === name)?.remove();
  if (!state) return;
  const row = one("#mark").content.firstElementChild.cloneNode(true);
  one("#marks").append(row);
  [row.children[0].value, row.children[1].value] = [name, state];
  if (!name) row.children[0].focus();
}

function offerMarks(name, { clientX, clientY }) {
  const menu = one("#menu");
  one("b", menu).textContent = name;
  menu.hidden = false;
  menu.style.left = `${Math.min(clientX, innerWidth - menu.offsetWidth - 8)}px`;
  menu.style.top = `${Math.min(clientY, innerHeight - menu.offsetHeight - 8)}px`;
  one("button", menu).focus();
}

function openCard(name) {
  const card = all("[data-group]").find((x) => JSON.parse(x.dataset.group)[1] === name);
  if (card) {
    card.open = true;
    one("input, select", card).focus();
  } else if (one("form").elements.find.type !== "hidden") {
    one("form").elements.find.value = name;
    calculate();
  } else {
    one("#status").textContent = `${name} has no form on this tab.`;
  }
}

const calculate = () => one("form").requestSubmit(one("#calculate"));

function markStale() {
  one("form").classList.add("stale");
  one("#status").textContent = "The results are out of date.";
}

function prepare() {
  all("#findings .finding").forEach(fitToNode);
  const marks = new Map(all("#marks .mark").map(({ children }) => [children[0].value, children[1].value]));
  for (const node of all(".outage [data-node]")) node.classList.add(marks.get(node.dataset.node) ?? "in");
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
    one("[role=alert], .notice, .clash")?.scrollIntoView({ block: "nearest" });
    all("input, select").find((field) => focused && field.name === focused)?.focus({ preventScroll: true });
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
  const [form, focused] = [event.target, document.activeElement.name];
  // Enter in a form that adds something presses that form's button.
  const adding = event.submitter?.hidden && document.activeElement.closest(".adding");
  const button = adding ? one("button", adding) : event.submitter;
  if (form.ariaBusy) return;
  const body = new FormData(form, button);
  for (const group of all("[data-group][open]")) body.append("opened", group.dataset.group);
  unsaved ||= ["add", "remove", "use"].some((name) => body.has(name));
  form.ariaBusy = "true";
  one("aside").inert = one("main").inert = true; // what was typed now would be lost when the answer comes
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
  one("aside").inert = one("main").inert = false;
  one("#status").textContent = status;
});

document.addEventListener("input", ({ target }) => {
  if (target.name === "upload") return calculate();
  if (target.name === "seen_node") fitToNode(target.parentElement);
  if (target.matches(".credit")) {
    const row = target.closest("tr");
    one("[type=hidden]", row).value = JSON.stringify(all(".credit:not(:checked)", row).map((box) => box.value));
  }
  unsaved ||= target.name === "text" || target.name.startsWith("[") || target.matches(".credit");
  if (!target.name.startsWith("new_")) markStale();
});

document.addEventListener("click", (event) => {
  const { target } = event;
  const name = target.closest("[data-node]")?.dataset.node;
  const action = { question: addFinding, outage: offerMarks, events: openCard }[one("form").elements.view.value];
  one("#menu").hidden = true;
  if (name && known(name)) action?.(name, event);
  if (target.matches("#menu button")) {
    addMark(one("#menu b").textContent, target.value);
    calculate();
  }
  if (target.id === "more-evidence") addFinding("");
  if (target.id === "more-marks") addMark("", "out");
  if (target.matches(".drop")) {
    const marked = target.parentElement.matches(".mark");
    target.parentElement.remove();
    marked ? calculate() : markStale();
  }
});

document.addEventListener("keydown", (event) => {
  if (event.key === "Escape") one("#menu").hidden = true;
  if (event.key === "s" && (event.ctrlKey || event.metaKey) && one("[name=save]")) {
    event.preventDefault();
    one("[name=save]").click();
  }
});

// A file may be dropped anywhere, on any tab. Left to itself, the browser would open it in the page's place.
for (const kind of ["dragover", "drop"]) {
  document.addEventListener(kind, (event) => {
    if (!event.dataTransfer.types.includes("Files")) return;
    event.preventDefault();
    if (kind !== "drop" || one("form").ariaBusy) return;
    one("[name=upload]").files = event.dataTransfer.files;
    one("form").requestSubmit(one("nav [value=tables]"));
  });
}

addEventListener("beforeunload", (event) => unsaved && event.preventDefault());
prepare();
