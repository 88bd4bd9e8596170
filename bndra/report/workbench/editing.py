"""What one request does to the model: its fields, its button, what was changed elsewhere, and saving."""

from __future__ import annotations

import hashlib
from contextlib import suppress
from dataclasses import dataclass, field, replace

from werkzeug.datastructures import MultiDict

from bndra.errors import BndraError, InputError
from bndra.network.network import Network
from bndra.report.workbench import buttons, dropped, fields, saving
from bndra.report.workbench.draft import Draft


class Store(dict[str, bytes]):
    """Dropped tables and versions of the file, which a page names by their hashes."""

    def keep(self, data: bytes) -> str:
        self[key := hashlib.sha256(data).hexdigest()] = data
        return key


@dataclass
class Editing:
    """`clash` has the lines changed in the file and those changed here that cannot be joined with them.

    `undone` says that what a button asked for was refused, and left the draft as it was.
    """

    draft: Draft
    form: MultiDict[str, str]
    store: Store
    read_only: bool = False
    network: Network | None = None
    notices: list[str] = field(default_factory=list)
    clash: tuple[list[str], list[str]] | None = None
    undone: bool = False
    saved: bool = False

    @property
    def base(self) -> str:
        """The name of the version of the file that the draft began from."""
        return self.store.keep(self.draft.saved)

    @property
    def tables(self) -> list[str]:
        return [f"{self.store.keep(data)}/{name}" for name, data in self.draft.tables.items()]

    @property
    def last_table(self) -> str | None:
        return next(reversed(list(self.draft.tables)), None)

    def run(self, upload: tuple[str, bytes] | None = None) -> None:
        """Load the model as the form leaves it, and save it if that is asked for."""
        if "text" not in self.form or "revert" in self.form:
            self.draft = Draft.of(self.draft.files)
            self.network = self.draft.load()
            return
        try:
            self._resume()
            self._edit(upload)
        except BndraError:
            if self.form.get("download") != "model":  # work in progress can always be taken away
                raise
        if "save" in self.form:
            self._save()

    def _resume(self) -> None:
        if base := self.form.get("base"):
            # After a restart only the present file is known. Any other base clashes with it, as it should.
            self.store.keep(self.draft.saved)
            self.draft = Draft.of(self.draft.files, self.store.get(base, b""))
        for key, _, name in (x.partition("/") for x in self.form.getlist("table")):
            if key in self.store:
                self._drop(dropped.plain_name(name).name, self.store[key])
        self.draft = self.draft.retyped(self.form["text"])

    def _drop(self, name: str, data: bytes) -> None:
        others = {key: x for key, x in self.draft.tables.items() if key != name}
        self.draft = replace(self.draft, tables=others | {name: data})

    def _edit(self, upload: tuple[str, bytes] | None) -> None:
        form = self.form
        self.draft = before = self.draft.holding(fields.filled(self.draft.document, form))
        try:
            if upload:
                self._drop(name := dropped.free_name(self.draft, *upload), upload[1])
                renamed = f"The table goes by the name {name}. It replaces no other file."
                self.notices += [renamed] * (name != upload[0])
            data = buttons.pressed(self.draft.document, form)
            if "use" in form and self.last_table:
                data = dropped.used(data, self.last_table, form)
            self.draft = self.draft.holding(data)
            self._follow_file()
            self.network = self.draft.load()
        except BndraError as error:
            # Fields can mend a cell or the reading of a table. Else the button's work is taken back.
            button = form.get("add") or form.get("remove")
            if button and button != "cell" and not button.startswith('["sif"'):
                self.draft, self.undone, error.line = before, True, None
            if self.undone or upload:
                with suppress(BndraError):
                    self.network = self.draft.load()
            raise

    def _follow_file(self) -> None:
        """Take in what was changed elsewhere."""
        try:
            disk = Draft.of(self.draft.files)
        except BndraError as error:
            if "save" in self.form:
                raise
            self.notices.append(f"{error.cause.capitalize()}. You can still download the model.")
            return
        if disk.saved == self.draft.saved:
            return
        merge = saving.merged(self.draft, disk)
        if merge.whole or "give_way" in self.form:
            self.draft = merge.draft
            self.notices.append("The file was changed elsewhere, and those changes are now in this page too.")
        else:
            old, kept = self.draft.original or disk.text, saving.difference(disk.text, merge.draft.text)
            lost = [x for x in saving.difference(old, self.draft.text) if x not in kept]
            self.clash = saving.difference(old, disk.text), lost

    def _save(self) -> None:
        if self.read_only:
            raise InputError("this workbench is read-only", "Download the model instead.")
        if self.clash or self.network is None:
            raise InputError("That would lose what was changed elsewhere.")
        self.draft, self.saved = saving.save(self.draft, self.network), True
        self.notices.append(f"Saved {self.draft.files[0].name}.")
        self.network = self.draft.load()
