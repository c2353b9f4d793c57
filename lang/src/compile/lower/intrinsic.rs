//! Lowers the intrinsics: library functions that compile to instructions instead of calls.

use super::call::Given;
use super::place::{Place, Slot};
use super::{Destination, Lowering, Operand, UNIT};
use crate::compile::Instruction::{self, *};
use crate::compile::body::{Class, Label, Variable};
use crate::hir::{FnId, Ty, TyKind};
use crate::library::core::Intrinsic;
use crate::store::Word;

const NONE: Operand = Operand::Constant(Word::NONE.bits());

impl Lowering<'_> {
    /// Lowers a call of an intrinsic. `types` are the resolved type arguments, in the order of the
    /// declaration.
    pub(super) fn intrinsic(
        &mut self,
        intrinsic: Intrinsic,
        function: FnId,
        types: &[Ty],
        given: &[Given],
        destination: Destination,
    ) {
        // The last type parameter is that of the element, the value or the result.
        let class = types.last().map_or(Class::Scalar, |&ty| self.resolved_class(ty));
        let values = given.iter().filter(|given| matches!(given, Given::Value(_)));
        let args: Vec<Variable> = values.map(|given| self.load(given.value())).collect();
        if let Some(Given::Place(place)) = given.first() {
            return self.changing_intrinsic(intrinsic, place, &args, class, destination);
        }
        let (a, b) = (args[0], args[args.len() - 1]);
        let dst = self.variable(Class::Scalar);
        let instruction: Instruction<Variable> = match intrinsic {
            Intrinsic::Attempt => return self.attempt(a, class, destination),
            Intrinsic::Par => return self.par([a, b], types, destination),
            Intrinsic::ParMap => return self.par_map(a, b, types, destination),
            Intrinsic::Throw => return self.run(Throw { token: a, message: b }),
            Intrinsic::ListGet => {
                return self.optional(destination, |this, target| {
                    this.run(JumpIfWithin { list: a, index: b, when: false, target });
                    this.get(Slot::Element(a, b), class)
                });
            }
            Intrinsic::MapGet => {
                return self.optional(destination, |this, target| {
                    let position = this.find(a, b, target);
                    this.get(Slot::Entry(a, position), class)
                });
            }
            Intrinsic::Contains => {
                return self.truth(|this, target| this.find(a, b, target), destination);
            }
            Intrinsic::Length => {
                match self.source[self.source[self.source[function].params[0].var].ty] {
                    TyKind::List(_) => ListLength { dst, list: a },
                    _ => Length { dst, a },
                }
            }
            Intrinsic::SquareRoot => SquareRoot { dst, a },
            Intrinsic::Floor => Floor { dst, a },
            Intrinsic::FloatAbs => AbsFloat { dst, a },
            Intrinsic::WrappingAdd => WrappingAdd { dst, a, b },
            Intrinsic::WrappingSubtract => WrappingSubtract { dst, a, b },
            Intrinsic::WrappingMultiply => WrappingMultiply { dst, a, b },
            _ => unreachable!("the receiver of {intrinsic:?} is a place"),
        };
        self.run(instruction);
        self.deliver(Operand::Variable(dst), destination);
    }

    fn changing_intrinsic(
        &mut self,
        intrinsic: Intrinsic,
        place: &Place,
        args: &[Variable],
        class: Class,
        destination: Destination,
    ) {
        if intrinsic == Intrinsic::ListPop {
            return self.optional(destination, |this, target| {
                this.change_inside(place, |this, list| {
                    this.compute(class, |dst| PopOrJump { dst, list, target })
                })
            });
        }
        let (a, b) = (args[0], args[args.len() - 1]);
        let mut result = UNIT;
        if intrinsic == Intrinsic::MapInsert && destination != Destination::Discard {
            let map = self.read_place(place);
            result = self.gather(Class::Boxed, |this, destination| {
                this.optional(destination, |this, target| {
                    let position = this.find(map, a, target);
                    this.get(Slot::Entry(map, position), class)
                });
            });
        }
        self.change_inside(place, |this, whole| {
            this.run(match intrinsic {
                Intrinsic::ListPush => Push { list: whole, src: a },
                Intrinsic::ListSwap => Swap { list: whole, a, b },
                Intrinsic::StringPush => Append { string: whole, text: a },
                Intrinsic::MapInsert => {
                    Insert { map: whole, key: a, src: b, boxed: this.is_boxed(a) }
                }
                _ => unreachable!("the receiver of {intrinsic:?} is a value"),
            });
        });
        self.deliver(result, destination);
    }

    /// Delivers `Some` of the variable that `find` returns, or `None` if `find` jumps to the label
    /// that it is given.
    fn optional(
        &mut self,
        destination: Destination,
        find: impl FnOnce(&mut Self, Label) -> Variable,
    ) {
        self.choose(
            find,
            |this, found| this.deliver_variant(Word::SOME_TAG, found, destination),
            |this| this.deliver(NONE, destination),
        );
    }

    fn deliver_variant(&mut self, tag: u32, payload: Variable, destination: Destination) {
        if destination != Destination::Discard {
            let variant = self.record(tag, &[payload]);
            self.deliver(variant, destination);
        }
    }

    /// Lowers `attempt`. Its throw token is a new cell, so the token's key identifies this
    /// `attempt` among all that are running.
    fn attempt(&mut self, body: Variable, class: Class, destination: Destination) {
        let src = self.load(UNIT);
        let token = self.compute(Class::Boxed, |dst| NewCell { dst, src });
        let outer = self.begin_try();
        let given = vec![Given::Value(Operand::Variable(token))];
        let result = self.call_value(Operand::Variable(body), given, Vec::new(), class);
        self.end_try(
            outer,
            |this| {
                let result = this.load(result);
                this.deliver_variant(Word::OK_TAG, result, destination);
            },
            |this| {
                let message = this.compute(Class::Boxed, |dst| Catch { dst, token });
                if destination != Destination::Discard {
                    let error = this.new_error(message);
                    this.deliver(error, destination);
                }
            },
        );
    }
}
