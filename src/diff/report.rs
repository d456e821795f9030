//! What a diff says: each edit, and below it the checks that it changes.

use std::cmp::Reverse;

use serde::Serialize;

use super::edits::Edits;
use super::extent::Extent;
use super::{Side, Witness};
use crate::index::ids::{EditId, IdVec};
use crate::text::{Sentence, counted, grouped, say};

#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, PartialOrd, Ord, Serialize)]
#[serde(rename_all = "lowercase")]
pub(crate) enum Direction {
    Gains,
    Loses,
    /// It may open access, and no check was found that shows it.
    #[default]
    Changes,
    /// A name came, went or moved, or an edit that opens nothing has no witness.
    Note,
}

impl Direction {
    /// What it means for a check to be allowed on this side alone.
    pub(super) fn of(side: Side) -> Self {
        side.choose(Self::Gains, Self::Loses)
    }
}

/// What `names` are names of.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, PartialOrd, Ord, Hash, Serialize)]
#[serde(rename_all = "snake_case")]
pub(crate) enum Topic {
    #[default]
    Right,
    SystemRight,
    Path,
    Content,
    View,
    Role,
    Rule,
    Route,
    Type,
    Object,
    Context,
    Attribute,
    Setting,
    /// The comparison was cut short.
    Budget,
}

impl Topic {
    pub(super) fn is_query(self) -> bool {
        matches!(self, Self::Rule | Self::Route)
    }
}

/// One effect of an edit.
#[derive(Clone, Debug, Default, Serialize)]
pub(crate) struct Change {
    pub direction: Direction,
    #[serde(rename = "kind")]
    pub topic: Topic,
    /// With `users` empty too, the change is for anybody.
    pub roles: Vec<String>,
    pub users: Vec<String>,
    pub names: Vec<String>,
    /// When a gain or loss holds. For any other change, what happened.
    pub detail: Sentence,
    pub on: Extent,
    /// It depends on a condition.
    pub conditional: bool,
    /// For a change to roles: how many of the policy's users it really changes something for, and one of them.
    pub affected_users: Option<usize>,
    pub affected_user: Option<String>,
    /// It comes with a name that one of the policies lacks.
    pub follows_from_names: bool,
    /// Set for every gain and loss.
    #[serde(skip)]
    pub witness: Option<Witness>,
}

impl Change {
    pub(super) fn about(topic: Topic, names: impl IntoIterator<Item = impl AsRef<str>>) -> Self {
        Self { topic, names: names.into_iter().map(|name| name.as_ref().into()).collect(), ..Self::default() }
    }

    /// Orders changes by direction, then what touches existing names, then what reaches the most users.
    fn rank(&self) -> impl Ord + use<> {
        let is_for_all = self.users.is_empty() && self.roles.iter().all(|role| role.starts_with("system:"));
        let reach = if is_for_all { usize::MAX } else { self.affected_users.unwrap_or(self.users.len()) };
        (self.follows_from_names, self.direction, Reverse(reach))
    }

    pub(crate) fn sentence(&self) -> Sentence {
        let verb = match self.direction {
            Direction::Gains => "gain",
            Direction::Loses => "lose",
            Direction::Changes | Direction::Note => return self.detail.clone(),
        };
        let (subject, count) = match (self.users.len(), self.roles.len()) {
            (0, 0) => (say!("anybody"), 1),
            (0, count) => (Sentence::titled("role", &self.roles), count),
            (count, _) => (Sentence::titled("user", &self.users), count),
        };
        let what = match self.topic {
            Topic::SystemRight => Sentence::titled("the system right", &self.names),
            Topic::Path => Sentence::titled("the path", &self.names),
            Topic::Rule => Sentence::titled("the rule", &self.names),
            Topic::Route => Sentence::titled("the request", &self.names),
            Topic::View => Sentence::titled("Read through the view", &self.names),
            _ => Sentence::list(&self.names),
        };
        let affected = self.affected_users.map(|count| {
            let one =
                Sentence::list(&self.affected_user).within(if count == 1 { ", {}" } else { ", such as {}" });
            say!(format!("; {}{{}}", counted(count, "user")), one)
        });
        let (ending, remark) = (
            if count == 1 { "s" } else { "" },
            if self.conditional { " (depends on a condition)" } else { "" },
        );
        let (on, detail) = (self.on.phrase().within(" on {}"), self.detail.clone().within(", {}"));
        say!(
            format!("{{}} {verb}{ending} {{}}{{}}{{}}{{}}{remark}"),
            subject,
            what,
            on,
            detail,
            affected.unwrap_or_default()
        )
    }
}

/// What is known of an edit.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord, Serialize)]
#[serde(rename_all = "snake_case")]
pub(crate) enum Standing {
    /// A witness shows a gain.
    Opens,
    MayOpen,
    /// A rule shows it.
    OpensNothing,
}

impl Standing {
    pub(crate) fn heading(self) -> &'static str {
        match self {
            Self::Opens => "Edits that open access",
            Self::MayOpen => "Edits that may open access",
            Self::OpensNothing => "Edits that open nothing",
        }
    }
}

pub(crate) struct ReportedEdit {
    pub summary: Sentence,
    pub standing: Standing,
    pub effects: Vec<Change>,
    /// Says that a name came, went or moved. Only JSON has it, since the summary says the same.
    note: Option<Change>,
}

pub(crate) struct Report {
    /// Those that open access come first. It is empty if no check can be decided differently.
    pub edits: Vec<ReportedEdit>,
    /// False if the budget ran out.
    pub is_complete: bool,
}

impl Report {
    /// `exhausted` is the budget, if it ran out.
    pub(super) fn new(
        edits: &Edits<'_>,
        effects: IdVec<EditId, Vec<Change>>,
        exhausted: Option<u64>,
    ) -> Self {
        let mut all = Vec::new();
        for (id, edit) in edits.pairs().filter(|(_, edit)| edit.is_reported()) {
            let line = |direction, detail| Change { direction, detail, ..edit.about.clone() };
            let mut effects = effects[id].clone();
            let has_gain = effects.iter().any(|effect| effect.direction == Direction::Gains);
            if let Some(why) = edit.sway.opens.filter(|_| !has_gain) {
                let doubt = format!("no check was found that it opens, but {}", why.words());
                effects.push(line(Direction::Changes, say!(doubt)));
            } else if effects.is_empty() && edit.note.is_none() {
                effects.push(line(Direction::Note, say!("no check was found that it closes")));
            }
            effects.sort_by_cached_key(|effect| (effect.direction != Direction::Gains, effect.rank()));
            let standing = match (has_gain, edit.sway.opens) {
                (true, Some(_)) => Standing::Opens,
                (false, Some(_)) => Standing::MayOpen,
                (_, None) => Standing::OpensNothing,
            };
            let note = edit
                .note
                .map(|words| Change { follows_from_names: false, ..line(Direction::Note, say!(words)) });
            all.push(ReportedEdit { summary: edit.summary.clone(), standing, effects, note });
        }
        all.sort_by_cached_key(|it| (it.standing, it.effects.first().map(Change::rank), it.summary.clone()));
        if let Some(budget) = exhausted {
            let summary = say!(format!("the budget ran out after {} steps", grouped(budget)));
            let detail = say!("there may be more changes; raise it with --budget");
            let effects = vec![Change { topic: Topic::Budget, detail, ..Change::default() }];
            let at = all.partition_point(|it| it.standing == Standing::Opens);
            all.insert(at, ReportedEdit { summary, standing: Standing::MayOpen, effects, note: None });
        }
        Self { edits: all, is_complete: exhausted.is_none() }
    }

    pub(crate) fn may_open_access(&self) -> bool {
        self.edits.iter().any(|edit| edit.standing != Standing::OpensNothing)
    }

    /// Every change with the position of its edit, gains first.
    pub(crate) fn changes(&self) -> Vec<(usize, &Change)> {
        let each = self.edits.iter().enumerate();
        let mut all = Vec::from_iter(
            each.flat_map(|(at, it)| it.effects.iter().chain(&it.note).map(move |change| (at, change))),
        );
        all.sort_by_cached_key(|(_, change)| change.rank());
        all
    }

    /// A change as a sentence that can stand without its edit.
    pub(crate) fn summary_of(&self, edit: usize, change: &Change) -> Sentence {
        match self.edits.get(edit).filter(|_| change.witness.is_none()) {
            Some(edit) if edit.effects.iter().any(|it| std::ptr::eq(it, change)) => {
                say!("{}: {}", edit.summary.clone(), change.sentence())
            }
            Some(edit) => edit.summary.clone(),
            None => change.sentence(),
        }
    }

    pub(crate) fn groups(&self) -> impl Iterator<Item = (Standing, &[ReportedEdit])> {
        self.edits
            .chunk_by(|a, b| a.standing == b.standing)
            .filter_map(|group| Some((group.first()?.standing, group)))
    }

    /// The main point, for a reviewer who reads no further.
    pub(crate) fn headline(&self) -> Sentence {
        let groups = self.groups().map(|(standing, group)| {
            let verb = match (standing, group.len()) {
                (Standing::Opens, 1) => "opens access",
                (Standing::Opens, _) => "open access",
                (Standing::MayOpen, _) => "may open access",
                (Standing::OpensNothing, 1) => "opens nothing",
                (Standing::OpensNothing, _) => "open nothing",
            };
            let more = (group.len() > 2).then(|| say!(format!("and {} more", grouped(group.len() - 2))));
            let some = Sentence::join(group.iter().take(2).map(|it| it.summary.clone()).chain(more), "; ");
            say!(format!("{} {verb}: {{}}.", counted(group.len(), "edit")), some)
        });
        if self.edits.is_empty() { say!("No change in access.") } else { Sentence::join(groups, " ") }
    }
}
