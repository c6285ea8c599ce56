//! A monitor's changes, from DXGI's desktop duplication.
//! <https://learn.microsoft.com/windows/win32/direct3ddxgi/desktop-dup-api>

use std::time::Duration;

use farhand_codec::Rect;
use windows::Win32::Foundation::{HMODULE, RECT};
use windows::Win32::Graphics::Direct3D::D3D_DRIVER_TYPE_UNKNOWN;
use windows::Win32::Graphics::Direct3D11::{
    D3D11_CPU_ACCESS_READ, D3D11_MAP_READ, D3D11_MAPPED_SUBRESOURCE, D3D11_SDK_VERSION, D3D11_TEXTURE2D_DESC,
    D3D11_USAGE_STAGING, D3D11CreateDevice, ID3D11Device, ID3D11DeviceContext, ID3D11Texture2D,
};
use windows::Win32::Graphics::Dxgi::Common::{DXGI_FORMAT_B8G8R8A8_UNORM, DXGI_MODE_ROTATION_IDENTITY};
use windows::Win32::Graphics::Dxgi::{
    CreateDXGIFactory1, DXGI_ERROR_WAIT_TIMEOUT, DXGI_OUTDUPL_FRAME_INFO, DXGI_OUTDUPL_MOVE_RECT, IDXGIFactory1,
    IDXGIOutput1, IDXGIOutputDuplication,
};
use windows::core::Interface;

use crate::portable::capture::Feed;
use crate::stage::{Format, Image};

struct Duplication {
    device: ID3D11Device,
    context: ID3D11DeviceContext,
    duplication: IDXGIOutputDuplication,
    /// Where a frame is copied to be read. The first is read whole.
    staging: Option<ID3D11Texture2D>,
}

/// `None` where there is no duplication, as in some virtual machines; and for a monitor that is turned.
pub fn open(monitor: &xcap::Monitor) -> Option<Box<dyn Feed>> {
    let id = monitor.id().ok()?;
    let mut device = None;
    let mut context = None;

    // SAFETY: these are calls on live COM objects, whose results go to our own variables.
    unsafe {
        let factory: IDXGIFactory1 = CreateDXGIFactory1().ok()?;
        let (adapter, output) = (0..)
            .map_while(|index| factory.EnumAdapters1(index).ok())
            .find_map(|adapter| {
                let mut outputs = (0..).map_while(|index| adapter.EnumOutputs(index).ok());
                let output = outputs.find(|output| output.GetDesc().is_ok_and(|it| it.Monitor.0 as u32 == id))?;
                Some((adapter, output.cast::<IDXGIOutput1>().ok()?))
            })?;

        let kind = D3D_DRIVER_TYPE_UNKNOWN;
        let software = HMODULE::default();
        let flags = Default::default();
        D3D11CreateDevice(
            &adapter,
            kind,
            software,
            flags,
            None,
            D3D11_SDK_VERSION,
            Some(&mut device),
            None,
            Some(&mut context),
        )
        .ok()?;

        let (device, context) = device.zip(context)?;
        let duplication = output
            .DuplicateOutput(&device)
            .inspect_err(|why| log::debug!("no duplication: {why}"))
            .ok()?;
        let is_upright = duplication.GetDesc().Rotation.0 <= DXGI_MODE_ROTATION_IDENTITY.0;
        is_upright.then(|| {
            Box::new(Duplication {
                device,
                context,
                duplication,
                staging: None,
            }) as _
        })
    }
}

impl Feed for Duplication {
    fn next(&mut self, patience: Duration, paint: &mut dyn FnMut(Image<'_>, Option<&[Rect]>)) -> Option<()> {
        let mut frame = DXGI_OUTDUPL_FRAME_INFO::default();
        let mut resource = None;

        // SAFETY: the results go to our own variables.
        match unsafe {
            self.duplication
                .AcquireNextFrame(patience.as_millis() as u32, &mut frame, &mut resource)
        } {
            Err(error) => return (error.code() == DXGI_ERROR_WAIT_TIMEOUT).then_some(()),
            // Only the cursor has changed.
            Ok(()) if frame.LastPresentTime == 0 => {}
            Ok(()) => {
                let damage = self
                    .damage(frame.TotalMetadataBufferSize)
                    .filter(|it| !it.is_empty() && self.staging.is_some());
                self.read(&resource?.cast().ok()?, |image| paint(image, damage.as_deref()))?;
            }
        }

        // SAFETY: a frame is held, and nothing of it is used after this.
        unsafe { self.duplication.ReleaseFrame() }.ok()
    }
}

impl Duplication {
    /// What was drawn in the frame that is held, and where things were moved to.
    fn damage(&self, bytes: u32) -> Option<Vec<Rect>> {
        fn fetch<T: Clone + Default>(bytes: u32, get: impl FnOnce(u32, *mut T, &mut u32) -> bool) -> Option<Vec<T>> {
            let mut items = vec![T::default(); (bytes as usize).div_ceil(size_of::<T>())];
            let mut used = 0;
            get(bytes, items.as_mut_ptr(), &mut used)
                .then(|| items.into_iter().take(used as usize / size_of::<T>()).collect())
        }

        // SAFETY: each list has room for as many bytes as it is said to.
        let (moved, drawn): (Vec<DXGI_OUTDUPL_MOVE_RECT>, Vec<RECT>) = unsafe {
            (
                fetch(bytes, |room, list, used| {
                    self.duplication.GetFrameMoveRects(room, list, used).is_ok()
                })?,
                fetch(bytes, |room, list, used| {
                    self.duplication.GetFrameDirtyRects(room, list, used).is_ok()
                })?,
            )
        };

        let area = |it: RECT| {
            let [left, top, right, bottom] = [it.left, it.top, it.right, it.bottom].map(|edge| edge.max(0) as usize);
            Rect::new(left, top, right.saturating_sub(left), bottom.saturating_sub(top))
        };
        Some(
            moved
                .iter()
                .map(|it| it.DestinationRect)
                .chain(drawn)
                .map(area)
                .collect(),
        )
    }

    fn read(&mut self, texture: &ID3D11Texture2D, paint: impl FnOnce(Image<'_>)) -> Option<()> {
        let mut shape = D3D11_TEXTURE2D_DESC::default();
        let mut mapped = D3D11_MAPPED_SUBRESOURCE::default();

        // SAFETY: these are calls on live COM objects. A duplication's frames all have one shape, as has the copy,
        // whose rows can be read until it is unmapped.
        unsafe {
            texture.GetDesc(&mut shape);
            (shape.Format == DXGI_FORMAT_B8G8R8A8_UNORM).then_some(())?;
            if self.staging.is_none() {
                (shape.Usage, shape.CPUAccessFlags) = (D3D11_USAGE_STAGING, D3D11_CPU_ACCESS_READ.0 as u32);
                (shape.BindFlags, shape.MiscFlags) = (0, 0);
                self.device
                    .CreateTexture2D(&shape, None, Some(&mut self.staging))
                    .ok()?;
            }

            let staging = self.staging.as_ref()?;
            self.context.CopyResource(staging, texture);
            self.context
                .Map(staging, 0, D3D11_MAP_READ, 0, Some(&mut mapped))
                .ok()?;

            let [width, height] = [shape.Width as usize, shape.Height as usize];
            let stride = mapped.RowPitch as usize;
            let bytes = std::slice::from_raw_parts(mapped.pData.cast(), stride * height.saturating_sub(1) + 4 * width);
            let painted = Image::new(bytes, [width, height], stride, Format::Bgrx).map(paint);
            self.context.Unmap(staging, 0);
            painted
        }
    }
}
