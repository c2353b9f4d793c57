#[derive(Clone, lozenge::Data)]
struct Unmarked(f64);

#[lozenge::methods]
impl Unmarked {}

#[derive(lozenge::Data)]
#[lozenge(methods)]
struct Bare(f64);

#[lozenge::methods(group = Comparisons)]
impl Unmarked {
    #[lozenge(operator = "<")]
    fn less(self, _other: Self) {}
}

#[lozenge::methods(group = Sums)]
impl Unmarked {
    #[lozenge(operator = "+")]
    fn sum(self) {}
}

#[lozenge::methods(group = Updates)]
impl Unmarked {
    #[lozenge(operator = "+")]
    fn increase(&mut self, _other: Self) {}
}

#[derive(lozenge::Data)]
#[lozenge(default)]
struct NoDefault(f64);

#[derive(lozenge::Data)]
#[lozenge(non_exhaustive)]
struct NoEnum(f64);

#[lozenge::remote(with = u16)]
impl std::num::NonZeroU16 {
    fn get(self) -> u16;
}

#[lozenge::remote]
impl std::time::Instant {
    fn tomorrow() -> Self;
}

fn main() {}
