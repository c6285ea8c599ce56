// The people and the teams of the fleet.

import { plural } from "../../app/plural";
import { make } from "../../app/ui/dom";
import type { Context } from "../context";
import { confirmRevoke } from "../dialogs/grant";
import { confirmRemoveAdmin, confirmRemoveMember, openAdminForm, openMemberForm } from "../dialogs/people";
import { shellQuote } from "../model/format";
import { describeSubject, listPeople, type Person } from "../model/people";
import { search } from "../model/search";
import type { Fleet, Team } from "../model/types";
import { button, copyBox, iconButton, searchBox, textInput } from "../ui/controls";
import { badge, chips, nameText, tagChips, twoLines } from "../ui/labels";
import { keyed, patchChildren } from "../ui/patch";
import { emptyState, heading, noMatches } from "../ui/states";
import { Pager } from "../ui/table";
import type { View } from "./view";

export class PeopleView implements View {
  readonly name = "people";
  readonly element = make("section", { className: "view" });

  private readonly search = textInput("people-search", { placeholder: "Search by name, key or team" });
  private readonly joining = make("div", { className: "card padded" });
  private readonly list = make("div", { className: "stack" });
  private readonly teams = make("div", { className: "stack" });
  private readonly pager = new Pager("person", "people", () => this.render());
  private shownJoining = "";

  constructor(private readonly context: Context) {
    const addAdmin = button("Add administrator", () => openAdminForm(context), { id: "new-admin" });
    const addTeam = button("New team", () => openMemberForm(context, null), { id: "new-team" });
    const search = searchBox(this.search, "Search people", () => this.render());

    this.element.append(
      heading("h1", "People", "Administrators, and everyone who has a grant or is in a team.", addAdmin),
      this.joining,
      make("div", { className: "toolbar" }, search),
      this.list,
      heading("h2", "Teams", "A grant to a team applies to each of its members.", addTeam),
      this.teams,
    );
  }

  render(): void {
    const fleet = this.context.store.fleet.value;
    if (!fleet) return;

    this.renderJoining(fleet);
    patchChildren(this.list, [this.peopleTable(fleet)]);

    const cards = fleet.teams.map((team) => this.teamCard(team));
    const noTeams = emptyState("people", "No teams yet", "Put people in a team to give them all the same access.");
    patchChildren(this.teams, [cards.length > 0 ? make("div", { className: "teams" }, ...cards) : noTeams]);
  }

  /** The copy button has a state of its own, so this part is replaced when it changes, and is not patched. */
  private renderJoining({ member_link: link, provider }: Fleet): void {
    const state = JSON.stringify([link, provider]);
    if (state === this.shownJoining) return;
    this.shownJoining = state;

    const steps = "They run this command, which prints their key. Then give that key a grant, or add it to a team.";
    const signIn = provider
      ? `People can also sign in with ${provider.issuer} (client ID ${provider.client_id}).`
      : "This fleet has no OpenID provider, so nobody can sign in by e-mail address or group.";
    this.joining.replaceChildren(
      twoLines(make("h2", {}, "Add a colleague"), steps),
      copyBox("member-link", "The command for a colleague", `farhand-viewer fleet join ${shellQuote(link)}`),
      make("p", { className: "hint" }, signIn),
    );
  }

  private peopleTable(fleet: Fleet): HTMLElement {
    const people = search(listPeople(fleet, Date.now()), this.search.value, (person) =>
      [person.name, person.subject, ...person.teams, ...person.tags].join(" "),
    );
    if (people.length === 0) return noMatches("people", () => this.clearSearch());

    const isMe = (person: Person): boolean => person.subject === `key:${fleet.me}`;
    return this.pager.table({
      items: people,
      key: (person) => person.subject,
      data: (person) => ({ person: person.name }),
      columns: [
        { title: "Name", kind: "name", cell: (person) => identity(person, isMe(person)) },
        { title: "Role", cell: (person) => (person.isAdmin ? "Administrator" : "Member") },
        { title: "Teams", cell: (person) => (person.teams.length > 0 ? chips(person.teams) : "") },
        { title: "Hosts", cell: (person) => tagChips(person.tags, "None") },
        { title: "Actions", kind: "buttons", cell: (person) => this.removeButton(person, isMe(person)) },
      ],
    });
  }

  private clearSearch(): void {
    this.search.value = "";
    this.render();
    this.search.focus();
  }

  private removeButton({ name, isAdmin }: Person, isMe: boolean): HTMLElement {
    if (isAdmin) {
      const properties = { className: "remove danger", ariaLabel: `Remove ${name} as an administrator` };
      return button("Remove", () => confirmRemoveAdmin(this.context, name, isMe), properties);
    }

    const properties = { className: "revoke danger", ariaLabel: `Revoke access for ${name}` };
    return button("Revoke", () => confirmRevoke(this.context, name, []), properties);
  }

  private teamCard(team: Team): HTMLElement {
    const members = team.members.map(({ name, subject }) => {
      const remove = (): void => confirmRemoveMember(this.context, team.name, name);
      const removeButton = iconButton("close", `Remove ${name} from ${team.name}`, remove);
      return keyed(subject, make("li", {}, twoLines(name, describeSubject(subject, name)), removeButton));
    });

    const add = button("Add member", () => openMemberForm(this.context, team.name), {
      ariaLabel: `Add member to ${team.name}`,
    });
    const title = twoLines(make("h3", {}, team.name), plural(members.length, "member"));
    const card = make(
      "article",
      { className: "card team" },
      make("header", {}, title, add),
      make("ul", {}, ...members),
    );
    card.dataset.team = team.name;
    return keyed(team.name, card);
  }
}

function identity({ name, subject }: Person, isMe: boolean): HTMLElement {
  const title = make("span", { title: subject }, nameText(name));
  if (isMe) title.append(" ", badge("plain", "You"));
  return twoLines(title, describeSubject(subject, name));
}
