"use strict";

/**
 * The tree of blocks, with a search box and a stepper over one pattern's instances.
 * `data` comes from sidebar.py. `onSelect(key)` is called with the instance to go to,
 * and `onDifference(key)` with the node.
 * Returns `show(key)`, which marks an instance that was reached by other means.
 */
function graphfoldTree(container, data, { language = "en", onSelect, onDifference }) {
  const words = {
    en: {
      search: "Filter blocks", block: "Block", size: "Nodes", share: "Share",
      previous: "Previous instance", next: "Next instance", toggle: "Show or hide inner blocks",
      nothing: "Nothing repeats.", noMatch: "No block has that name.", differences: "Differences",
      place: (at, count) => `${at} of ${count}`,
    },
    zh: {
      search: "筛选子图", block: "子图", size: "节点", share: "占比",
      previous: "上一个实例", next: "下一个实例", toggle: "展开或收起",
      nothing: "没有重复的子图。", noMatch: "没有匹配的子图。", differences: "差异",
      place: (at, count) => `第 ${at} / ${count} 个`,
    },
  }[language];

  function add(parent, tag, className, text = "") {
    const element = parent.appendChild(document.createElement(tag));
    element.className = `gf-${className}`;
    element.textContent = text;
    return element;
  }

  function addButton(parent, className, text, label, action) {
    const button = add(parent, "button", className, text);
    Object.assign(button, { type: "button", title: label, onclick: action });
    button.setAttribute("aria-label", label);
    return button;
  }

  container.replaceChildren();
  const root = add(container, "div", "tree");
  const search = add(root, "input", "filter");
  Object.assign(search, { type: "search", placeholder: words.search, oninput: refresh });
  search.setAttribute("aria-label", words.search);
  const head = add(root, "div", "head");
  for (const column of ["block", "size", "share"]) add(head, "span", column, words[column]);
  const list = add(root, "div", "rows");
  const notice = add(list, "p", "notice");
  const stepper = add(root, "div", "stepper");
  const stepperName = add(stepper, "span", "name");
  addButton(stepper, "previous", "‹", words.previous, () => step(-1));
  const stepperPlace = add(stepper, "span", "place");
  addButton(stepper, "next", "›", words.next, () => step(1));
  if (data.differences.length) addDifferences();

  const places = new Map();
  data.patterns.forEach((pattern, index) =>
    pattern.instances.forEach((key, at) => places.set(key, { pattern: index, at })));
  let current = null;

  const rows = [];
  const todo = data.tree.map((entry) => ({ entry, parent: null, depth: 0 })).reverse();
  while (todo.length) {
    const row = todo.pop();
    rows.push(row);
    addRow(row);
    for (const entry of [...row.entry.children].reverse()) {
      todo.push({ entry, parent: row, depth: row.depth + 1 });
    }
  }

  function addRow(row) {
    const { entry, depth } = row;
    row.open = depth < 2;
    row.element = add(list, "div", "row");
    row.element.style.paddingLeft = `${depth * 12}px`;
    row.toggle = addButton(row.element, "toggle", "", words.toggle, () => {
      row.open = !row.open;
      refresh();
    });
    row.toggle.disabled = !entry.children.length;
    const button = addButton(row.element, "entry", "", entry.name, () => select(entry.first));
    const swatch = add(button, "span", "swatch");
    add(button, "span", "name", entry.name);
    if (entry.pattern !== null) {
      swatch.style.background = swatch.style.borderColor = data.patterns[entry.pattern].colour;
    }
    add(button, "span", "count", entry.pattern === null ? "" : `×${entry.count}`);
    add(button, "span", "size", entry.size.toLocaleString("en"));
    add(button, "span", "share", entry.share < 0.005 ? "<1%" : `${Math.round(entry.share * 100)}%`);
  }

  function addDifferences() {
    const section = add(root, "details", "differences");
    section.open = true;
    add(section, "summary", "heading", `${words.differences} (${data.differences.length})`);
    const entries = add(section, "div", "variants");
    for (const { title, description, near } of data.differences) {
      let clicks = 0;
      const visitNext = () => onDifference(near[clicks++ % near.length]);
      const button = addButton(entries, "variant", "", `${title}: ${description}`, visitNext);
      add(button, "span", "name", title);
      add(button, "span", "description", description);
    }
  }

  function refresh() {
    const query = search.value.trim().toLowerCase();
    for (const row of rows) {
      row.visible = query
        ? row.entry.name.toLowerCase().includes(query)
        : !row.parent || (row.parent.visible && row.parent.open);
    }
    for (const row of [...rows].reverse()) {
      if (row.visible && row.parent) row.parent.visible = true;
      row.element.hidden = !row.visible;
      row.toggle.setAttribute("aria-expanded", row.open || Boolean(query));
      row.element.classList.toggle("gf-current", current?.pattern === row.entry.pattern);
    }
    notice.hidden = rows.some((row) => row.visible);
    notice.textContent = rows.length ? words.noMatch : words.nothing;
    stepper.hidden = !current;
    if (current) {
      const pattern = data.patterns[current.pattern];
      stepperName.textContent = pattern.name;
      stepperPlace.textContent = words.place(current.at + 1, pattern.instances.length);
    }
  }

  function show(key) {
    current = places.get(key) ?? null;
    refresh();
  }

  function select(key) {
    show(key);
    onSelect(key);
  }

  function step(by) {
    const { instances } = data.patterns[current.pattern];
    select(instances[(current.at + by + instances.length) % instances.length]);
  }

  refresh();
  return { show };
}
