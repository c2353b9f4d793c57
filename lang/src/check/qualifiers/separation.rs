//! What one call demands to be separate: its `fresh` arguments, and the places that it borrows.
//!
//! Each of those is checked against all the other arguments. A walk records the arguments once, and
//! the pairs are formed only while they are judged, so a call holds memory in proportion to its size.

use smallvec::SmallVec;

use super::calls::{Call, Form, Waiver};
use super::finding::{Check, Mistake, Party, Root, Who};
use super::memory::{Footprint, Shared};
use super::places::Place;
use super::saturation::Saturation;
use super::set::{Member, Qualifier};
use super::substitute::Position;
use super::touch::Touches;
use super::types::Signature;
use super::walk::Checker;
use crate::hir::{ExprId, ExprKind, Path, Program};

/// The steps that it takes to judge one pair.
const STEPS_PER_PAIR: usize = 8;

/// What a call gives for each slot of its callee, if that reaches anything.
type Parties = Box<[Option<Party>]>;

/// The arguments of a call that has a `fresh` parameter or generic.
#[derive(Clone, Debug)]
pub struct Arguments {
    signature: Shared<Signature>,
    parties: Parties,
}

/// The places that one call borrows.
#[derive(Clone, Debug)]
pub struct Loans {
    loans: Box<[Loan]>,
    parties: Parties,
    /// The callee may run script code, so more than another loan can get at a place.
    can_reenter: bool,
    /// The callee and the arguments, unless the call is a trial.
    written: Option<(ExprId, Box<[ExprId]>)>,
}

#[derive(Clone, Debug)]
struct Loan {
    /// `None` if the place is lent around the call, to the hidden variables of a split.
    slot: Option<usize>,
    root: Root,
    /// The argument, with the qualifier of the place's content.
    place: Party,
    is_newly_made: bool,
    /// The root is a cell of a web. Only another loan of a `Ref` is refused beside it.
    is_in_web: bool,
    /// The callee may take a value that reaches the root for one that reaches its own parameter.
    is_named_by_input: bool,
    /// How many slots, from the first, must not reach the root.
    slots: usize,
}

impl Footprint for Arguments {
    fn footprint(&self) -> usize {
        self.parties.footprint()
    }
}

impl Footprint for Loans {
    fn footprint(&self) -> usize {
        self.loans.footprint() + self.parties.footprint()
    }
}

impl Call<'_> {
    fn is_tracked(&self, slot: usize) -> bool {
        !self.slots[slot].qualifier.is_empty()
    }

    fn parties(&self) -> Parties {
        (0..self.slots.len()).map(|slot| self.is_tracked(slot).then(|| self.party(slot))).collect()
    }
}

impl Checker<'_> {
    pub fn check_separation(&mut self, call: &Call<'_>) {
        let tracked = || (0..call.slots.len()).filter(|&slot| call.is_tracked(slot));
        if call.waiver != Waiver::Separation
            && tracked().any(|slot| slot != 0 && call.signature.is_fresh(slot))
            && tracked().nth(1).is_some()
            && self.budget.spend(call.slots.len())
        {
            let signature = call.signature.clone();
            self.note(Check::Separate(Arguments { signature, parties: call.parties() }));
        }
    }

    pub fn check_lent_places(&mut self, call: &Call<'_>) {
        let (signature, can_reenter) = (call.signature, call.waiver != Waiver::Reentry);
        let in_web =
            call.lent.iter().map(|(at, place)| self.lends_from_web(call.exprs[*at], place));
        let in_web: SmallVec<[bool; 4]> = in_web.collect();
        let callee = if let Form::Call(callee) = call.form { Some(callee) } else { None };
        let parts = callee.and_then(|it| self.splits.around.remove(&it)).unwrap_or_default();
        let can_reenter = can_reenter || !parts.is_empty();
        let count = call.lent.len() + parts.len();
        if count < if can_reenter { 1 } else { 2 }
            || !self.budget.spend(call.slots.len() + count * count)
        {
            return;
        }
        // If a type in the signature names a parameter, a closure that captures the lent place can
        // be passed out through a type argument.
        let mut is_named = vec![false; signature.slot_count()];
        signature.mentions(Position::TOP, &mut |member, at| {
            at.outer_slot(member).into_iter().for_each(|slot| is_named[slot] = true);
            false
        });
        let (params, generics) = (signature.param_slots().end, signature.declared_generics());
        let by_input = named_by_inputs(signature);
        let loans = call.lent.iter().zip(in_web).map(|((index, place), is_in_web)| Loan {
            is_in_web: is_in_web && !by_input[1 + index],
            is_named_by_input: by_input[1 + index],
            slot: Some(1 + index),
            root: place.root.clone(),
            place: Party { qualifier: place.value.qualifier.clone(), ..call.party(1 + index) },
            is_newly_made: place.is_newly_made,
            slots: params + if is_named[1 + index] { generics } else { 0 },
        });
        let loans = loans.chain(self.divided_roots(&parts, params)).collect();
        let written = callee.map(|callee| (callee, call.exprs.iter().flatten().copied().collect()));
        self.note(Check::Lend(Loans { loans, parties: call.parties(), can_reenter, written }));
    }

    /// One loan for each root that a split divides, with the contents of all its parts.
    fn divided_roots(&self, parts: &[(ExprId, Place)], slots: usize) -> Vec<Loan> {
        let anchor = |part: &(ExprId, Place)| lent_path(self.program, Some(part.0))?.anchor;
        let loan = |parts: &[(ExprId, Place)]| {
            let (expr, Place { root, is_newly_made, .. }) = parts[0].clone();
            let qualifier = Qualifier::union_of(parts.iter().map(|part| &part.1.value.qualifier));
            let place = Party { who: Who::Parameter(None), expr: Some(expr), qualifier };
            Loan {
                slot: None,
                root,
                place,
                is_newly_made,
                is_in_web: false,
                is_named_by_input: false,
                slots,
            }
        };
        parts.chunk_by(|a, b| anchor(a) == anchor(b)).map(loan).collect()
    }
}

impl Arguments {
    /// The first two arguments that share something outside of what the `fresh` one permits.
    pub fn overlap(&self, graph: &mut Saturation<'_>) -> Option<Mistake> {
        let Arguments { signature, parties } = self;
        for (slot, party) in parties.iter().enumerate().skip(1) {
            let Some(fresh) = party.as_ref().filter(|_| signature.is_fresh(slot)) else { continue };
            if !graph.budget.spend(STEPS_PER_PAIR * parties.len()) {
                break;
            }
            let permitted = self.permitted(slot);
            for other in signature.separated_from(slot).into_iter().flat_map(|it| &parties[it]) {
                if let Some(witness) = graph.overlap(&fresh.qualifier, &other.qualifier, &permitted)
                {
                    let (fresh, other) = (fresh.clone(), other.clone());
                    return Some(Mistake::Overlap { fresh, other, permitted, witness });
                }
            }
        }
        None
    }

    /// What the qualifier of a slot lists beside `fresh`, in terms of the arguments.
    fn permitted(&self, slot: usize) -> Qualifier {
        let declared = self.signature.declared_at(slot).qualifier.without_marks();
        let given = declared.members().filter_map(Member::slot).flat_map(|it| &self.parties[it]);
        let outside = declared.filter(|member| member.slot().is_none());
        Qualifier::union_of([&outside].into_iter().chain(given.map(|party| &party.qualifier)))
    }
}

/// For each slot, whether a parameter or a bound names it, other than as a place to be kept in.
fn named_by_inputs(signature: &Signature) -> Vec<bool> {
    let mut is_named = vec![false; signature.slot_count()];
    let mut note = |member, at: Position| {
        at.outer_slot(member).into_iter().for_each(|slot| is_named[slot] = true);
        false
    };
    for generic in signature.generics.iter() {
        generic.bound.mentions(Position::TOP, &mut note);
    }
    for param in signature.params.iter() {
        match param.places.is_empty() {
            true => param.value.mentions(Position::TOP, &mut note),
            false => param.value.ty.mentions(Position::TOP, &mut note),
        };
    }
    is_named
}

fn lent_path(program: &Program, argument: Option<ExprId>) -> Option<Path> {
    let ExprKind::Lend(place) = program[argument?].kind else { return None };
    Some(program.path(place))
}

impl Loans {
    /// The first place whose root is reached by another argument, the callee or its own content. If
    /// the call runs no code that could use the root, only another loan counts.
    pub fn within_reach(
        &self,
        touches: &mut Touches<'_>,
        graph: &mut Saturation<'_>,
    ) -> Option<Mistake> {
        let program = touches.program;
        (0..self.loans.len()).find_map(|position| {
            let mistake = self.reach_of(position, self.can_reenter, program, graph)?;
            let Loan { root, place, is_named_by_input, .. } = &self.loans[position];
            let is_spared = self.written.as_ref().is_some_and(|(callee, args)| {
                !is_named_by_input
                    && !place.expr.is_some_and(|it| super::tree::lends_from_resource(program, it))
                    && touches.spares(*callee, args, root, graph)
            });
            if is_spared { self.reach_of(position, false, program, graph) } else { Some(mistake) }
        })
    }

    fn reach_of(
        &self,
        position: usize,
        can_reenter: bool,
        program: &Program,
        graph: &mut Saturation<'_>,
    ) -> Option<Mistake> {
        let loan = &self.loans[position];
        if !graph.budget.spend(STEPS_PER_PAIR * self.parties.len()) {
            return None;
        }
        let can_reenter = can_reenter && !loan.is_in_web;
        let is_apart = |other: &Loan| {
            let [ours, theirs] = [loan, other].map(|it| lent_path(program, it.place.expr));
            ours.zip(theirs).is_some_and(|(ours, theirs)| ours.is_disjoint(&theirs))
        };
        let party = |slot: usize| match self.loans.iter().find(|it| it.slot == Some(slot)) {
            // Another field of the same variable counts by its content alone. That of a `Ref` is
            // judged as the content of its own loan.
            Some(other) if is_apart(other) => {
                matches!(loan.root, Root::Variable(_)).then_some(&other.place)
            }
            Some(Loan { root: Root::Variable(_), .. }) if loan.is_in_web => None,
            Some(_) => self.parties[slot].as_ref(),
            None => self.parties[slot].as_ref().filter(|_| can_reenter),
        };
        let divided =
            self.loans.iter().enumerate().filter(|(at, it)| it.slot.is_none() && *at != position);
        let divided: Vec<Party> = divided
            .map(|(_, it)| Party {
                qualifier: it.root.qualifier().union(&it.place.qualifier),
                ..it.place.clone()
            })
            .collect();
        let slots = (0..loan.slots).filter(|&slot| Some(slot) != loan.slot);
        let others: Vec<&Party> = slots.filter_map(party).chain(&divided).collect();
        loan.reached(&others, can_reenter && !loan.place.qualifier.is_empty(), graph).or_else(
            || {
                let mut earlier = self.loans[..position].iter().filter(|it| !is_apart(it));
                earlier.find_map(|earlier| loan.same_cell(earlier, graph))
            },
        )
    }
}

impl Loan {
    fn reached(
        &self,
        others: &[&Party],
        check_content: bool,
        graph: &mut Saturation<'_>,
    ) -> Option<Mistake> {
        let Loan { root, place, .. } = self;
        let by_other = others.iter().find_map(|&other| {
            let (content, reached) = (&place.qualifier, &other.qualifier);
            let witness = graph.reaches_root(root, content, reached).or_else(|| match root {
                Root::Ref(cell) if check_content => graph.knot_on_cell(cell, content, reached),
                _ => None,
            })?;
            Some((Some(other.clone()), witness))
        });
        let by_content = || Some((None, check_content.then(|| graph.holds_itself(root, place))??));
        let (other, witness) = by_other.or_else(by_content)?;
        Some(Mistake::LentWithinReach { root: root.clone(), place: place.clone(), other, witness })
    }

    /// Refuses two lent `Ref`s that may be the same one.
    fn same_cell(&self, other: &Loan, graph: &mut Saturation<'_>) -> Option<Mistake> {
        let (Root::Ref(cell), Root::Ref(qualifier)) = (&self.root, &other.root) else {
            return None;
        };
        if self.is_newly_made && other.is_newly_made && cell != qualifier {
            return None;
        }
        let witness = graph.same_cell([cell, qualifier], &self.place.qualifier)?;
        Some(Mistake::LentWithinReach {
            root: self.root.clone(),
            place: self.place.clone(),
            other: Some(Party { qualifier: qualifier.clone(), ..other.place.clone() }),
            witness,
        })
    }
}
